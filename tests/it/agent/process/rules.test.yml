rule_files: [../../../../docs/monitoring/rules.yml]
evaluation_interval: 15s

tests:
  - name: two sensors see one crash, and it ends
    interval: 15s
    input_series:
      - series: enma_server_state{instance="a", server="192.0.2.10:80", name="web-1", pool="shop", state="crash"}
        values: 0x3 1x3 0x3
      - series: enma_server_state{instance="b", server="192.0.2.10:80", name="web-1", pool="shop", state="crash"}
        values: 0x3 1x3 0x3
    alert_rule_test:
      - {eval_time: 45s, alertname: EnmaServerCrashed}
      - eval_time: 1m
        alertname: EnmaServerCrashed
        exp_alerts:
          - exp_labels: {severity: critical, server: "192.0.2.10:80", name: web-1, pool: shop}
            exp_annotations: {summary: web-1 has stopped answering}
      - {eval_time: 2m, alertname: EnmaServerCrashed}

  - name: a server that hovers at its limit, for changing causes, is one alert; a blip is none
    interval: 15s
    input_series:
      - series: enma_server_state{server="192.0.2.10:80", pool="shop", state="process_shortage"}
        values: 0x8 1 0 0 0 1 0 0 0 1 0 0 0 1 0x12
      - series: enma_server_state{server="192.0.2.10:80", pool="shop", state="system_shortage"}
        values: 0x8 0 0 1 0 0 0 1 0 0 0 1 0 0 0x12
      - series: enma_server_state{server="192.0.2.11:80", pool="shop", state="socket_shortage"}
        values: 0x12 1 0x20
    alert_rule_test:
      - {eval_time: 2m, alertname: EnmaServerSaturated}
      - &saturated
        eval_time: 3m
        alertname: EnmaServerSaturated
        exp_alerts:
          - exp_labels: {severity: warning, server: "192.0.2.10:80", pool: shop}
            exp_annotations: {summary: "192.0.2.10:80 is short of sockets, workers or CPU"}
      - {<<: *saturated, eval_time: 4m}
      - {<<: *saturated, eval_time: 5m}
      - {eval_time: 8m, alertname: EnmaServerSaturated}

  - name: a restart, an error burst, low headroom and a pool in trouble
    interval: 15s
    input_series:
      - series: enma_server_state{server="192.0.2.10:80", pool="shop", state="restart"}
        values: 0 1 0x80
      - series: enma_server_error_burst{server="192.0.2.10:80", pool="shop"}
        values: 0x8 1x4 0x80
      - series: enma_server_headroom_ratio{server="192.0.2.10:80", pool="shop"}
        values: 0.1x80
      - series: enma_pool_trouble{instance="a", pool="shop"}
        values: 0x4 1x4 0x80
    alert_rule_test:
      - eval_time: 3m
        alertname: EnmaServerRestarted
        exp_alerts:
          - exp_labels: {severity: info, server: "192.0.2.10:80", pool: shop}
            exp_annotations: {summary: "192.0.2.10:80 refused connections for a while"}
      - {eval_time: 6m, alertname: EnmaServerRestarted}
      - {eval_time: 2m, alertname: EnmaErrorBurst}
      - eval_time: 3m
        alertname: EnmaErrorBurst
        exp_alerts:
          - exp_labels: {severity: warning, server: "192.0.2.10:80", pool: shop}
            exp_annotations: {summary: "192.0.2.10:80 answers with 5xx far more than usual"}
      - {eval_time: 14m, alertname: EnmaLowHeadroom}
      - eval_time: 16m
        alertname: EnmaLowHeadroom
        exp_alerts:
          - exp_labels: {severity: info, server: "192.0.2.10:80", pool: shop}
            exp_annotations: {summary: "192.0.2.10:80 has 10% of its capacity left"}
      - eval_time: 2m
        alertname: EnmaPoolInTrouble
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, pool: shop}
            exp_annotations: {summary: So much of pool shop is in trouble that moving traffic cannot help}
      - {eval_time: 3m, alertname: EnmaPoolInTrouble}

  - name: sensors that are down, stuck, blind or lossy, beside one that is well
    interval: 15s
    input_series:
      - {series: 'up{job="enma", instance="well"}', values: 1x60}
      - {series: 'enma_tick_timestamp_seconds{job="enma", instance="well"}', values: 0+15x60}
      - {series: 'enma_capture_blind{instance="well"}', values: 0x60}
      - {series: 'enma_capture_loss_ratio{instance="well"}', values: 0.001x60}
      - {series: 'enma_peer_up{instance="well", role="receiver", peer="pager"}', values: 1x60}
      - {series: 'up{job="enma", instance="down"}', values: 1x4 0x60}
      - {series: 'enma_tick_timestamp_seconds{job="enma", instance="down"}', values: 0+15x4 stale}
      - {series: 'up{job="enma", instance="ill"}', values: 1x60}
      - {series: 'enma_tick_timestamp_seconds{job="enma", instance="ill"}', values: 0+15x4 60x60}
      - {series: 'enma_capture_blind{instance="ill"}', values: 1x60}
      - {series: 'enma_capture_loss_ratio{instance="ill"}', values: 0.05x60}
      - {series: 'enma_peer_up{instance="ill", role="receiver", peer="pager"}', values: 0x60}
    alert_rule_test:
      - eval_time: 12m
        alertname: EnmaSensorDown
        exp_alerts:
          - exp_labels: {severity: critical, job: enma, instance: down}
            exp_annotations: {summary: enma on down does not answer}
      - {eval_time: 2m, alertname: EnmaSensorStuck}
      - eval_time: 12m
        alertname: EnmaSensorStuck
        exp_alerts:
          - exp_labels: {severity: critical, job: enma, instance: ill}
            exp_annotations: {summary: enma on ill answers with old data}
      - eval_time: 12m
        alertname: EnmaSensorBlind
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations: {summary: The capture on ill cannot support any verdict}
      - eval_time: 12m
        alertname: EnmaCaptureLoss
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations: {summary: The capture on ill misses 5% of the traffic}
      - eval_time: 12m
        alertname: EnmaPeerFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, role: receiver, peer: pager}
            exp_annotations: {summary: enma on ill cannot use the receiver pager}
