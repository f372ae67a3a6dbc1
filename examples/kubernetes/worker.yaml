# Two workers, so that a rollback never waits for one to restart. Apply rbac.yaml first.
apiVersion: apps/v1
kind: Deployment
metadata: { name: slipway-worker, namespace: slipway }
spec:
  replicas: 2
  selector: { matchLabels: { app: slipway-worker } }
  template:
    metadata: { labels: { app: slipway-worker } }
    spec:
      serviceAccountName: slipway-worker
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: RuntimeDefault } }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: { app: slipway-worker } }
      containers:
        - name: worker
          image: registry.example/slipway:0.8.0 # yours, built from the Dockerfile
          args: [worker, --metrics, "0.0.0.0:9464"]
          ports: [{ name: metrics, containerPort: 9464 }]
          livenessProbe: { httpGet: { path: /health, port: metrics }, initialDelaySeconds: 20, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /ready, port: metrics }, timeoutSeconds: 5 }
          env:
            - { name: TEMPORAL_ADDRESS, value: "temporal-frontend.temporal:7233" }
          envFrom:
            # Each key becomes a { secret: KEY } for specs.
            - { prefix: SLIPWAY_SECRET_, secretRef: { name: slipway-secrets, optional: true } }
          resources: { requests: { cpu: 250m, memory: 512Mi }, limits: { memory: 1536Mi } }
          securityContext:
            { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: tmp, mountPath: /tmp }]
      volumes: [{ name: tmp, emptyDir: {} }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: slipway-worker, namespace: slipway }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: slipway-worker } }
