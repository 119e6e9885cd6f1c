apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: logucb
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: logucb}
  minReplicas: 2
  # Every pod learns from all of the traffic, so each added pod relieves the others a little less.
  maxReplicas: 12
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
  behavior:
    # A new pod spends CPU on loading its models, and gets no calls until clients reconnect.
    scaleUp:
      stabilizationWindowSeconds: 60
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 120}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: logucb
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: logucb
