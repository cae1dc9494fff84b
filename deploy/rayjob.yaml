# The claim belongs to no other object, so the results stay when the job and its cluster are deleted.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fairbeam-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: fairbeam
spec:
  # With --resume, a second try finishes the first one's folder.
  entrypoint: >-
    fairbeam compare europe --address auto --set cluster.controller_resource=ground --out /results/europe --resume
  backoffLimit: 1
  activeDeadlineSeconds: 7200
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  rayClusterSpec:
    rayVersion: "2.61.0" # the image's, from constraints.txt
    # Ray does not start without a token. KubeRay 1.5.1 and later make one, and give it to every pod.
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # satellites go to the workers
        resources: '"{\"ground\": 1}"'
      template:
        spec:
          securityContext: &unprivileged
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: head
              image: fairbeam:0.3.0 # put your registry before the name
              securityContext: &confined
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources: &size
                requests: {cpu: "2", memory: 6Gi}
                limits: {cpu: "2", memory: 6Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: fairbeam-results
    workerGroupSpecs:
      - groupName: satellites
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext: *unprivileged
            containers:
              - name: worker
                image: fairbeam:0.3.0
                securityContext: *confined # KubeRay copies it to the container that waits for the head
                resources: *size
  # KubeRay's own pod for submitting the job has no security context, so a restricted namespace would refuse it.
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      securityContext: *unprivileged
      containers:
        - name: submitter
          image: fairbeam:0.3.0
          securityContext: *confined
          resources:
            requests: {cpu: 500m, memory: 200Mi}
            limits: {cpu: "1", memory: 1Gi}
