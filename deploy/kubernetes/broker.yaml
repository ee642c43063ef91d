apiVersion: apps/v1
kind: StatefulSet
metadata: {name: hawkes-broker}
spec:
  serviceName: hawkes-nodes
  replicas: 3
  podManagementPolicy: Parallel
  selector: {matchLabels: {app: hawkes-broker}}
  template:
    metadata: {labels: {app: hawkes-broker}}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: hawkes-broker}}
      containers:
        - name: nats
          image: nats:2.12.1-alpine
          args: [-c, /etc/hawkes/nats.conf]
          env:
            - {name: NODE, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: PASSWORD, valueFrom: {secretKeyRef: {name: hawkes, key: mqtt_password}}}
            # NATS parses these values, hence the inner quotes.
            - {name: MQTT_PASSWORD, value: '"$(PASSWORD)"'}
            - {name: STORE, value: '"/data"'}
            - {name: CLIENT_LISTEN, value: '"127.0.0.1:4222"'}
            - {name: MQTT_LISTEN, value: '"0.0.0.0:1883"'}
            - {name: CLUSTER_LISTEN, value: '"0.0.0.0:6222"'}
            - name: ROUTES
              value: >-
                ["nats://hawkes-broker-0.hawkes-nodes:6222", "nats://hawkes-broker-1.hawkes-nodes:6222",
                "nats://hawkes-broker-2.hawkes-nodes:6222"]
          ports: [{name: mqtt, containerPort: 1883}, {name: cluster, containerPort: 6222}]
          readinessProbe: {tcpSocket: {port: mqtt}}
          resources: {requests: {cpu: 500m, memory: 512Mi}}
          volumeMounts: [{name: config, mountPath: /etc/hawkes}, {name: data, mountPath: /data}]
      volumes: [{name: config, configMap: {name: hawkes-broker}}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 20Gi}}}
---
apiVersion: v1
kind: Service
metadata: {name: hawkes-nodes}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: hawkes-broker}
  ports: [{name: cluster, port: 6222}]
---
apiVersion: v1
kind: Service
metadata: {name: hawkes-broker}
spec:
  selector: {app: hawkes-broker}
  ports: [{name: mqtt, port: 1883}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: hawkes-broker}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: hawkes-broker}}
---
# The cluster port has no login, so only the nodes may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: hawkes-broker}
spec:
  podSelector: {matchLabels: {app: hawkes-broker}}
  ingress:
    - ports: [{port: 1883}]
    - from: [{podSelector: {matchLabels: {app: hawkes-broker}}}]
