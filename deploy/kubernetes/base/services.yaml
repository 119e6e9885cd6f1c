# Its name resolves to every ready pod, so a gRPC client with the round_robin policy balances call by call.
apiVersion: v1
kind: Service
metadata:
  name: logucb
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: logucb
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# For HTTP callers, and for a mesh or gateway, which balances call by call. Without one, a connection stays
# with a single pod.
apiVersion: v1
kind: Service
metadata:
  name: logucb-proxied
spec:
  selector:
    app.kubernetes.io/name: logucb
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc}
    - {name: http, port: 8080, targetPort: http}
