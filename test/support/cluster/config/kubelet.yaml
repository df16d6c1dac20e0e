apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication:
  x509: { clientCAFile: /run/pki/ca.crt }
cgroupDriver: cgroupfs
clusterDNS: [10.244.0.1]
clusterDomain: cluster.local
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
evictionHard: { memory.available: 100Mi }
failCgroupV1: false
failSwapOn: false
# No image can be pulled again, so none is collected.
imageGCHighThresholdPercent: 100
protectKernelDefaults: true
resolvConf: ''
volumePluginDir: /var/lib/flex
