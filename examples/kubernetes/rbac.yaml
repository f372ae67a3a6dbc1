# The least that a worker needs. Change `shop` to the namespace of your service, and `checkout` to its name.
apiVersion: v1
kind: Namespace
metadata: { name: slipway }
---
apiVersion: v1
kind: ServiceAccount
metadata: { name: slipway-worker, namespace: slipway }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: slipway-checkout, namespace: shop }
rules:
  # The router. Keep the one that you use.
  - { apiGroups: [gateway.networking.k8s.io], resources: [httproutes], resourceNames: [checkout], verbs: [get, patch] }
  - { apiGroups: [gateway.networking.k8s.io], resources: [grpcroutes], resourceNames: [checkout], verbs: [get, patch] }
  - { apiGroups: [networking.istio.io], resources: [virtualservices], resourceNames: [checkout], verbs: [get, patch] }
  # Optional: to find another route that sends to a slot, which is then warned of and not emptied.
  - { apiGroups: [gateway.networking.k8s.io], resources: [httproutes, grpcroutes], verbs: [list] }
  - { apiGroups: [networking.istio.io], resources: [virtualservices], verbs: [list] }
  - { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list] }
  # Only where the Gateway API's experimental definitions are installed: to see whether a Service has sticky sessions.
  - { apiGroups: [gateway.networking.x-k8s.io], resources: [xbackendtrafficpolicies], verbs: [list] }
  # The workload. Whoever may patch a Deployment may run any image as its service account.
  - { apiGroups: [apps], resources: [deployments], resourceNames: [checkout-a, checkout-b], verbs: [get, patch] }
  - { apiGroups: [""], resources: [services], resourceNames: [checkout-a, checkout-b], verbs: [get] }
  - { apiGroups: [""], resources: [pods], verbs: [list] }
  # Its autoscalers. Keep both lists, even with none: that is how Slipway knows.
  - { apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list] }
  - { apiGroups: [keda.sh], resources: [scaledobjects], verbs: [list] }
  - {
      apiGroups: [autoscaling],
      resources: [horizontalpodautoscalers],
      resourceNames: [checkout-a, checkout-b],
      verbs: [patch],
    }
  - { apiGroups: [keda.sh], resources: [scaledobjects], resourceNames: [checkout-a, checkout-b], verbs: [patch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: slipway-checkout, namespace: shop }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: slipway-checkout }
subjects: [{ kind: ServiceAccount, name: slipway-worker, namespace: slipway }]
---
# Only for a shadow phase on an HTTPRoute or a GRPCRoute: to see whether its Gateway can mirror.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: { name: slipway-gateways }
rules:
  - { apiGroups: [gateway.networking.k8s.io], resources: [gateways, gatewayclasses], verbs: [get] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: { name: slipway-gateways }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: slipway-gateways }
subjects: [{ kind: ServiceAccount, name: slipway-worker, namespace: slipway }]
