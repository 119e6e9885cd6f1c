- op: add
  path: /spec/template/spec/volumes/-
  value: {name: tls, secret: {secretName: logucb-tls, defaultMode: 288}} # 0440
- op: add
  path: /spec/template/spec/containers/0/volumeMounts/-
  value: {name: tls, mountPath: /etc/logucb-tls, readOnly: true}
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: {name: LOGUCB_TLS_CERT, value: /etc/logucb-tls/tls.crt}
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: {name: LOGUCB_TLS_KEY, value: /etc/logucb-tls/tls.key}

# Kubernetes' gRPC probes speak no TLS. The port is open only from when the models are loaded until SIGTERM.
- {op: remove, path: /spec/template/spec/containers/0/startupProbe/grpc}
- {op: remove, path: /spec/template/spec/containers/0/readinessProbe/grpc}
- {op: remove, path: /spec/template/spec/containers/0/livenessProbe/grpc}
- {op: add, path: /spec/template/spec/containers/0/startupProbe/tcpSocket, value: {port: 50051}}
- {op: add, path: /spec/template/spec/containers/0/readinessProbe/tcpSocket, value: {port: 50051}}
- {op: add, path: /spec/template/spec/containers/0/livenessProbe/tcpSocket, value: {port: 50051}}
