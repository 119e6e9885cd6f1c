apiVersion: apps/v1
kind: Deployment
metadata:
  name: logucb
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: logucb
  # Clients find a new pod when they next look the name up, which gRPC does at most every 30 s. An old pod stays
  # until then, and until a new one that fails under traffic has had time to fail its readiness probe.
  minReadySeconds: 35
  strategy:
    rollingUpdate:
      # A pod that cannot start, as with a bad setting or while Redis is down, then replaces none.
      maxUnavailable: 0
      maxSurge: 25%
  template:
    metadata:
      labels:
        app.kubernetes.io/name: logucb
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pause below, then drain_timeout, then a checkpoint.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: logucb
      containers:
        - name: logucb
          image: logucb:0.1.0
          # As variables, these also reach the commands that `kubectl exec` runs.
          env:
            - name: LOGUCB_CONFIG
              value: /etc/logucb/logucb.toml
            - name: LOGUCB_HTTP_PORT
              value: "8080"
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: logucb, key: redis-password}
            - name: LOGUCB_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@logucb-redis:6379
            - name: LOGUCB_SERVING_TOKENS
              valueFrom:
                secretKeyRef: {name: logucb, key: serving-tokens}
            - name: LOGUCB_ADMIN_TOKENS
              valueFrom:
                secretKeyRef: {name: logucb, key: admin-tokens}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8080}
            - {name: metrics, containerPort: 9464}
          # Health needs no token, and stays SERVING while Redis is down. A gRPC probe cannot name its port.
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 5
            timeoutSeconds: 3
          # Patient, since restarting a pod that is only overloaded moves its load to the others.
          livenessProbe:
            grpc: {port: 50051}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # The pod goes on serving until its address has left the services.
            preStop:
              exec:
                command: [sleep, "5"]
          # One worker uses about one core. A CPU limit would stall it in the middle of requests.
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/logucb, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: logucb}
        - name: tmp
          emptyDir: {}
