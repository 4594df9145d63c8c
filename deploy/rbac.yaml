# The least that a run needs. Apply the roles, and bind them:
#   kubectl apply -n NAMESPACE -f rbac.yaml
#   kubectl create rolebinding -n NAMESPACE loadfit-watch --role loadfit-watch --user YOU
#   kubectl create rolebinding -n NAMESPACE loadfit-shards --role loadfit-shards --user YOU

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
