apiVersion: apps/v1
kind: Deployment
metadata:
  name: stopcert-notifier
spec:
  # One notifier at a time serves an endpoint. Its position is in Kafka, so it needs no volume.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: stopcert-notifier }
  template:
    metadata:
      labels: { app.kubernetes.io/name: stopcert-notifier }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "6066"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: notifier
          image: stopcert
          args: [notify]
          # The endpoint, and the subscriber's sign-in: the workers' account could read the samples.
          envFrom:
            - secretRef: { name: stopcert-notifier }
          env:
            - { name: STOPCERT_SETTINGS, value: /etc/stopcert/settings.toml }
          ports:
            - { name: http, containerPort: 6066 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 12
          resources:
            requests: { cpu: 50m, memory: 192Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/stopcert, readOnly: true }
            - { name: authority, mountPath: /etc/stopcert-secrets, readOnly: true }
      volumes:
        - { name: settings, configMap: { name: stopcert } }
        - name: authority
          secret: { secretName: stopcert, optional: true, items: [{ key: ca.pem, path: ca.pem }] }
