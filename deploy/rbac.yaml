# The least that a run needs. Apply the roles, and bind them:
#   kubectl apply -n NAMESPACE -f rbac.yaml
#   kubectl create rolebinding -n NAMESPACE loadfit-watch --role loadfit-watch --user YOU
#   kubectl create rolebinding -n NAMESPACE loadfit-shards --role loadfit-shards --user YOU
#   kubectl create rolebinding -n NAMESPACE loadfit-scale --role loadfit-scale --user YOU    # only for --replicas

# For --service, in the Service's namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: loadfit-watch
rules:
  - apiGroups: [""]
    resources: [services]
    verbs: [get]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    verbs: [list]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get] # optional: finds a count that a killed run left behind
  - apiGroups: [metrics.k8s.io]
    resources: [pods]
    verbs: [list] # optional: CPU and memory. For throttling, see rbac-kubelet.yaml.
---
# For --shards, in the namespace where they run. Whoever may create a Job there
# can also mount its Secrets, so a namespace for load tests alone is the safer choice.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: loadfit-shards
rules:
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [create, patch, delete]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [pods, events]
    verbs: [list]
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create] # WebSockets need get
---
# Optional, for --replicas, in the Service's namespace. The original count is kept in an annotation, which takes the
# right to patch all of a Deployment: add resourceNames to confine it to the one under test.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: loadfit-scale
rules:
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, patch]
