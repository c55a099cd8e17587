# Prometheus alert rules for enma. They expect its scrape job to be called "enma".
# Server alerts drop the instance label, so that two sensors on one server raise one alert.
# A server that waits for another is spared: the root is alerted.
groups:
  - name: enma-servers
    rules:
      - alert: EnmaServerCrashed
        expr: max by (server, name, pool) (enma_server_state{state="crash"}) == 1 unless on (server) enma_waiting
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.name $labels.server }} has stopped answering"
      - alert: EnmaServerSaturated
        # Summed over the shortages and smoothed, so that a revised cause or a server that hovers
        # at its limit stays one alert.
        expr: >-
          max by (server, name, pool) (
            sum without (state) (avg_over_time(enma_server_state{state=~".+_shortage"}[2m]))
          ) > 0.2 unless on (server) max_over_time(enma_waiting[2m])
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.server }} is short of sockets, workers or CPU"
      - alert: EnmaServerRestarted
        expr: max by (server, name, pool) (max_over_time(enma_server_state{state="restart"}[5m])) == 1
        labels: {severity: info}
        annotations:
          summary: "{{ or $labels.name $labels.server }} refused connections for a while"
      - alert: EnmaErrorBurst
        expr: >-
          max by (server, name, pool) (avg_over_time(enma_server_error_burst[2m])) > 0.2
          unless on (server) max_over_time(enma_waiting[2m])
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.server }} answers with 5xx far more than usual"
      - alert: EnmaServiceAtFault
        expr: >-
          max by (server, name, protocol) (enma_service_calls_in_flight)
          and on (server) label_replace(enma_waiting, "server", "$1", "waits_for", "(.*)")
          unless on (server) enma_waiting
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.name $labels.server }} ({{ $labels.protocol }}) holds up the servers that call it"
      - alert: EnmaLowHeadroom
        expr: min by (server, name, pool) (enma_server_headroom_ratio) < 0.15
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ or $labels.name $labels.server }} has {{ $value | humanizePercentage }} of its capacity left"
      - alert: EnmaPoolInTrouble
        expr: max by (instance, pool) (enma_pool_trouble) == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "So much of pool {{ $labels.pool }} is in trouble that moving traffic cannot help"

  - name: enma-sensors
    rules:
      - alert: EnmaSensorDown
        expr: up{job="enma"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "enma on {{ $labels.instance }} does not answer"
      - alert: EnmaSensorStuck
        # Compared with its own past, so that a difference between two clocks does not matter.
        expr: changes(enma_tick_timestamp_seconds[2m]) == 0 and up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "enma on {{ $labels.instance }} answers with old data"
      - alert: EnmaSensorBlind
        expr: enma_capture_blind == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The capture on {{ $labels.instance }} cannot support any verdict"
      - alert: EnmaCaptureLoss
        expr: enma_capture_loss_ratio > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The capture on {{ $labels.instance }} misses {{ $value | humanizePercentage }} of the traffic"
      - alert: EnmaPeerFailing
        expr: enma_peer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "enma on {{ $labels.instance }} cannot use the {{ $labels.role }} {{ $labels.peer }}"
