# Optional, for --service: lets a run read from the kubelet how often pods with a CPU limit are throttled.
#   kubectl apply -f rbac-kubelet.yaml
#   kubectl create clusterrolebinding loadfit-kubelet --clusterrole loadfit-kubelet --user YOU
# Whoever may get nodes/proxy can reach all of a kubelet's API, and so run commands in any pod on its node.
# Grant it only on a test cluster.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: loadfit-kubelet
rules:
  - apiGroups: [""]
    resources: [nodes/proxy]
    verbs: [get]
