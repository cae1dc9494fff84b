# The live service, on a private Ray in one pod. docs/operating.md shows how to make its secret.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fairbeam-live
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairbeam
spec:
  replicas: 1
  strategy:
    type: Recreate # a folder has one writer
  selector:
    matchLabels: &labels
      app: fairbeam
  template:
    metadata:
      labels: *labels
    spec:
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: service
          image: fairbeam:0.3.0 # put your registry before the name
          command: [fairbeam, serve, europe, --policy, onboard-market, --out, /results/live]
          args:
            - --host=0.0.0.0
            - --grpc-port=50051
            - --http-port=8080
            # The certificate is for these, and a request for any other name is refused.
            - --allow-host=$(POD_IP)
            - --allow-host=fairbeam
            - --allow-host=fairbeam.$(POD_NAMESPACE)
            - --allow-host=fairbeam.$(POD_NAMESPACE).svc
            - --allow-host=fairbeam.$(POD_NAMESPACE).svc.cluster.local
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            # The authority that clients pin, with its key: on the volume, and outside the run folder.
            - {name: XDG_STATE_HOME, value: /results/.state}
            - name: FAIRBEAM_TOKEN
              valueFrom:
                secretKeyRef: {name: fairbeam, key: token}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: https, containerPort: 8080}
          # Kubernetes' gRPC probes cannot do TLS, so all three use HTTPS.
          startupProbe:
            httpGet: &health {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: *health
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "2", memory: 6Gi}
            limits: {cpu: "2", memory: 6Gi}
          volumeMounts:
            - {name: results, mountPath: /results}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: results
          persistentVolumeClaim:
            claimName: fairbeam-live
        - name: shared-memory
          emptyDir: {medium: Memory}
---
apiVersion: v1
kind: Service
metadata:
  name: fairbeam
spec:
  # No other pod could take the traffic, and one that is not ready is the one to look at, steer and scrape.
  publishNotReadyAddresses: true
  selector:
    app: fairbeam
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: https, port: 8080, targetPort: https}
