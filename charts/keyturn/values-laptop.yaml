# One replica of each. Nothing is served while either restarts.
operator:
  replicas: 1
  resources:
    requests: {cpu: 20m, memory: 192Mi}
etcd:
  replicas: 1
  storage:
    size: 1Gi
  resources:
    requests: {cpu: 20m, memory: 64Mi}
