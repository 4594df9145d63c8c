# A service to try loadfit on: three pods of two workers, 20 ms a request.
#   sed "s|LOADFIT_IMAGE|$IMAGE|" sample-target.yaml | kubectl apply -n NAMESPACE -f -
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sample
spec:
  replicas: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: loadfit-sample
  template:
    metadata:
      labels:
        app.kubernetes.io/name: loadfit-sample
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: target
          image: LOADFIT_IMAGE
          args: [target, --listen, ":8080", --workers, "2", --service, "exp:20ms"]
          ports:
            - name: http
              containerPort: 8080
          readinessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 1
          lifecycle:
            # Nodes and generators need a moment to learn that a pod is leaving.
            preStop:
              sleep:
                seconds: 3
          resources:
            requests:
              cpu: 50m
              memory: 256Mi
            limits:
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
---
apiVersion: v1
kind: Service
metadata:
  name: sample
spec:
  selector:
    app.kubernetes.io/name: loadfit-sample
  ports:
    - name: http
      port: 80
      targetPort: http
