# Identical replicas on a PostgreSQL database that you provide. Name your copy
# of the image below, then:
#
#   kubectl create secret generic rigcal-store --from-literal=url=postgresql://...
#   kubectl create secret generic rigcal-tokens --from-file=tokens
#   kubectl create secret tls rigcal-tls --cert server.pem --key server.key
#   kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
images:
  - name: rigcal
    newName: registry.example.com/rigcal
    newTag: 1.0.0
