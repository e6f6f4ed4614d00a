{{/* A StatefulSet's name has 52 characters at most. */}}
{{- define "unslip.name" -}}
{{- contains "unslip" .Release.Name | ternary .Release.Name (printf "%s-unslip" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "unslip.labels" -}}
app.kubernetes.io/name: unslip
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end -}}

{{- define "unslip.metadata" -}}
name: {{ include "unslip.name" . }}
namespace: {{ quote .Release.Namespace }}
labels:
  {{- include "unslip.labels" . | nindent 2 }}
{{- end -}}

{{- define "unslip.container" -}}
{{- $repository := required "set image.repository to where you pushed the image" .Values.image.repository -}}
image: {{ printf "%s:%v" $repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources: {{ toJson .Values.resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}
