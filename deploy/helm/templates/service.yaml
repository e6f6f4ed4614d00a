# Gives each pod a name in DNS, for its status page and its TCP outputs.
apiVersion: v1
kind: Service
metadata:
  {{- include "unslip.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "unslip.labels" . | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.http.port }}, targetPort: http}
