apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rigcal
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rigcal}
