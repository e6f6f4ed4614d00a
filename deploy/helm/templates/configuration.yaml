apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "unslip.metadata" . | nindent 2 }}
data:
  unslip.toml: {{ toJson .Values.config }}
---
# It exists even when empty, so that a first secret restarts no pod.
apiVersion: v1
kind: Secret
metadata:
  {{- include "unslip.metadata" . | nindent 2 }}
data:
  {{- range $name, $content := .Values.secrets }}
  {{ quote $name }}: {{ b64enc $content | quote }}
  {{- end }}
