# What vehicles connect to. TLS passes through to the replicas.
apiVersion: v1
kind: Service
metadata:
  name: rigcal
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/name: rigcal}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# The dashboard and metrics, inside the cluster. Its name resolves to every
# replica, ready or not, for Prometheus's dns_sd_configs.
apiVersion: v1
kind: Service
metadata:
  name: rigcal-http
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: rigcal}
  ports:
    - {name: https, port: 8080, targetPort: https}
