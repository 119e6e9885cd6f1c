# One Redis on a persistent volume. For failover, leave this file out and use Sentinel, Cluster or a managed one.
apiVersion: v1
kind: Service
metadata:
  name: logucb-redis
spec:
  selector:
    app.kubernetes.io/name: logucb-redis
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: logucb-redis
spec:
  serviceName: logucb-redis
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: logucb-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: logucb-redis
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: redis:7.4
          command:
            [redis-server, --requirepass, $(REDISCLI_AUTH), --dir, /data,
             --appendonly, "yes", --appendfsync, everysec, --save, "",
             --maxmemory, 2gb, --maxmemory-policy, noeviction]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: logucb, key: redis-password}
          ports:
            - {name: redis, containerPort: 6379}
          # It fails while Redis loads its data. There is no liveness probe, which could cut a long load short.
          readinessProbe:
            exec:
              command: [redis-cli, -e, ping]
            periodSeconds: 5
            timeoutSeconds: 3
          # Twice maxmemory, for the pages that are copied while the append-only file is rewritten.
          resources:
            requests: {cpu: 500m, memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: logucb-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: logucb-redis
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: logucb
        # For pods that export, train or save snapshots. With the label above they would be sent calls.
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: logucb-tools
      ports:
        - port: redis
