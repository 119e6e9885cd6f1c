# The base with TLS, from the certificate in the Secret logucb-tls.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
patches:
  - path: patch.yaml
    target: {kind: Deployment, name: logucb}
