# kubectl applies the files in order of name, and the namespace must come first.
apiVersion: v1
kind: Namespace
metadata:
  name: billing
  labels:
    pod-security.kubernetes.io/enforce: restricted
