# Two instances behind one Service. Set the image and the settings, and create the Secret:
#
#   kubectl create secret generic streamer --from-file=kafka-password
#   kubectl apply -f docker/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
# To change a setting, raise this number, here and under `volumes`. That starts a rollout, and running pods keep theirs.
metadata: {name: streamer-1}
immutable: true
data:
  settings.yaml: |
    kafka:
      bootstrap_servers: [kafka-1.example.com:9093, kafka-2.example.com:9093]
      security_protocol: SASL_SSL
      sasl:
        mechanism: SCRAM-SHA-512
        username: streamer
        password_file: /etc/streamer/secrets/kafka-password
    limits:
      state_size: 1GB    # For each task. Keep it well under the container's memory.
    log:
      format: json
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: streamer}
spec:
  replicas: 2
  selector:
    matchLabels: &labels {app.kubernetes.io/name: streamer}
  strategy:
    # No old instance goes before a new one is ready, which it is only if it could take over.
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  # An instance that takes over a task and then gets stuck must not have counted as ready.
  minReadySeconds: 20
  template:
    metadata:
      labels: *labels
    spec:
      # The pause before the signal, and then 10 seconds for the last commit and for leaving the group.
      terminationGracePeriodSeconds: 20
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *labels}
      initContainers:
        # numba reads the image's compiled loops only from a folder where it could also write.
        - name: compiled-loops
          image: &image bumerank-streamer:0.3.0
          command: [cp, -R, /var/cache/streamer/., /cache]
          securityContext: &restricted
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
      containers:
        - name: streamer
          image: *image
          args: [run, -c, /etc/streamer/settings/settings.yaml]
          env:
            - name: STREAMER_HTTP__ADVERTISED_HOST
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          ports:
            - {name: http, containerPort: 8642}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          # It fails only if the loop is stuck, and never because Kafka is away.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # So that the Service has stopped sending requests by the time of SIGTERM.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: *restricted
          volumeMounts:
            - {name: settings, mountPath: /etc/streamer/settings, readOnly: true}
            - {name: secrets, mountPath: /etc/streamer/secrets, readOnly: true}
            - {name: cache, mountPath: /var/cache/streamer}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: streamer-1}}
        - {name: secrets, secret: {secretName: streamer}}
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: streamer}
spec:
  selector: {app.kubernetes.io/name: streamer}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: streamer}
spec:
  maxUnavailable: 1
  # While Kafka is away no instance is ready, and that must not keep a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: streamer}
