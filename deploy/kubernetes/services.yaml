# The status page and /matters/{id}, from any ready worker. It is open until viewers-file is set: docs/engineers/http.md.
apiVersion: v1
kind: Service
metadata:
  name: stopcert
spec:
  selector: { app.kubernetes.io/name: stopcert }
  ports:
    - { name: http, port: 6066, targetPort: http }
---
# Each worker by name, ready or not, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: stopcert-workers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: stopcert }
  ports:
    - { name: http, port: 6066, targetPort: http }
