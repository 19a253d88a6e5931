# Scores the walks in a bucket. It needs an image built with --extra s3, and the Secret gaitlens-store.
apiVersion: batch/v1
kind: Job
metadata:
  name: gaitlens-batch
spec:
  backoffLimit: 4  # each new pod resumes where the last one stopped
  podFailurePolicy:
    rules:
      # Status 1 is a whole result in which some files have an error row. Running again would change nothing.
      - action: FailJob
        onExitCodes:
          operator: In
          values: [1]
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      volumes:
        - name: tmp
          emptyDir: {}
      containers:
        - name: batch
          image: gaitlens:1.2.0  # put your registry in front
          args:
            - gaitlens
            - batch
            - s3://your-bucket/walks/
            - --out
            - s3://your-bucket/results.parquet
            - --report
            - s3://your-bucket/cohort.html
          envFrom:
            - secretRef:
                name: gaitlens-store  # AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, outside AWS, AWS_ENDPOINT_URL
          resources:
            requests:
              cpu: "2"
              memory: 1Gi
            limits:
              cpu: "2"  # the job starts one process for each
              memory: 3Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
