apiVersion: apps/v1
kind: Deployment
metadata:
  name: rigcal
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: rigcal}
  template:
    metadata:
      labels: {app.kubernetes.io/name: rigcal}
    spec:
      automountServiceAccountToken: false
      # A Service named rigcal would otherwise add RIGCAL_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: rigcal}
      containers:
        - name: rigcal
          image: rigcal
          env:
            - name: RIGCAL_STORE
              valueFrom:
                secretKeyRef: {name: rigcal-store, key: url}
            - {name: RIGCAL_LISTEN, value: "0.0.0.0:50051"}
            - {name: RIGCAL_HTTP, value: "0.0.0.0:8080"}
            - {name: RIGCAL_TLS_CERT, value: /etc/rigcal/tls/tls.crt}
            - {name: RIGCAL_TLS_KEY, value: /etc/rigcal/tls/tls.key}
            - {name: RIGCAL_TOKENS, value: /etc/rigcal/tokens/tokens}
            # A Secret holds about 9,000 tokens, and the store any number.
            - {name: RIGCAL_TOKENS_IN_STORE, value: "true"}
            # What the memory below holds, each with a watcher.
            - {name: RIGCAL_MAX_UPLOADS, value: "1250"}
            # The default counts the node's cores, not the pod's.
            - {name: RIGCAL_WORKERS, value: "2"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: https, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Lets the Service stop sending connections first.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            # For 1,000 rigs at half load. The server takes the limit as its budget.
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/rigcal/tls, readOnly: true}
            - {name: tokens, mountPath: /etc/rigcal/tokens, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: rigcal-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: rigcal-tokens, defaultMode: 0440}
