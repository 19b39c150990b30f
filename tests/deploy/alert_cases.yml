# Unit tests of the alert rules, for `promtool test rules`.
rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 1m

tests:
  - name: a moved mount alerts at once, once for all replicas, until it is accepted
    interval: 1m
    input_series:
      - series: rigcal_rig_finding{instance="a", rig="truck", imu="roof", code="MOUNT_MOVED", kind="alarm"}
        values: _ _ 1 1 stale
      - series: rigcal_rig_finding{instance="b", rig="truck", imu="roof", code="MOUNT_MOVED", kind="alarm"}
        values: _ _ 1 1 stale
      - series: rigcal_rig_finding{instance="a", rig="van", code="NEEDS_MOTION", kind="note"}
        values: 1x5
      - series: rigcal_fleet_read_timestamp_seconds{instance="a"}
        values: 0+60x5
    alert_rule_test:
      - {eval_time: 1m, alertname: RigcalMountMoved}
      - eval_time: 2m
        alertname: RigcalMountMoved
        exp_alerts:
          - exp_labels: {rig: truck, imu: roof, severity: critical}
            exp_annotations:
              summary: "truck: roof has moved. Check its mount, then run rigcal accept."
      - {eval_time: 4m, alertname: RigcalMountMoved}

  - name: a moved mount stays through a restart, the first pass and damage
    interval: 1m
    input_series:
      - series: rigcal_rig_finding{rig="truck", imu="roof", code="MOUNT_MOVED"}
        values: 1 1 stale
      - series: rigcal_fleet_read_timestamp_seconds
        values: 0 60 stale _x8 660+60x5
      - series: rigcal_rig_damaged{rig="truck"}
        values: 0 0 stale _x8 1 1 1 stale
    alert_rule_test:
      - &still_firing
        eval_time: 10m
        alertname: RigcalMountMoved
        exp_alerts:
          - exp_labels: {rig: truck, imu: roof, severity: critical}
            exp_annotations:
              summary: "truck: roof has moved. Check its mount, then run rigcal accept."
      - {<<: *still_firing, eval_time: 13m}
      - {eval_time: 14m, alertname: RigcalMountMoved}

  - name: a fault alerts if it lasts, and not for a rig that is switched off
    interval: 1m
    input_series:
      - series: rigcal_rig_finding{rig="truck", code="NOT_RIGID", kind="fault"}
        values: 1x10
      - series: rigcal_rig_finding{rig="blip", imu="roof", code="IMU_SILENT", kind="fault"}
        values: _ _ _ _ 1 1 1
      - series: rigcal_rig_finding{rig="off", imu="roof", code="IMU_SILENT", kind="fault"}
        values: 1x10
      - series: rigcal_rig_finding{rig="off", code="RIG_SILENT", kind="warning"}
        values: 1x10
    alert_rule_test:
      - eval_time: 6m
        alertname: RigcalSensorFault
        exp_alerts:
          - exp_labels: {rig: truck, code: NOT_RIGID, severity: warning}
            exp_annotations:
              summary: "truck: NOT_RIGID on the rig. rigcal get has the remedy."

  - name: a rig that uploads for hours and is never accepted is pointed out
    interval: 1m
    input_series:
      - series: rigcal_rig_monitored{rig="truck"}
        values: 0x130
      - series: rigcal_rig_monitored{rig="van"}
        values: 0x10 1x120
    alert_rule_test:
      - {eval_time: 1h, alertname: RigcalRigNotMonitored}
      - eval_time: 125m
        alertname: RigcalRigNotMonitored
        exp_alerts:
          - exp_labels: {rig: truck, severity: info}
            exp_annotations:
              summary: "truck uploads but has no accepted calibration, so a knock would go unnoticed."

  - name: days of silence are pointed out, and a weekend is not
    interval: 1m
    input_series:
      - series: rigcal_rig_last_upload_timestamp_seconds{rig="lost"}
        values: "-300000"
      - series: rigcal_rig_last_upload_timestamp_seconds{rig="weekend"}
        values: "-220000"
    alert_rule_test:
      - eval_time: 1m
        alertname: RigcalRigSilent
        exp_alerts:
          - exp_labels: {rig: lost, severity: info}
            exp_annotations:
              summary: "lost has sent nothing for over three days."

  - name: a damaged record names its rig
    interval: 1m
    input_series:
      - series: rigcal_rig_damaged{rig="truck"}
        values: "1"
      - series: rigcal_rig_damaged{rig="van"}
        values: "0"
    alert_rule_test:
      - eval_time: 1m
        alertname: RigcalRecordDamaged
        exp_alerts:
          - exp_labels: {rig: truck, severity: warning}
            exp_annotations:
              summary: "truck: its stored record is damaged. Restore a backup, or run rigcal delete."

  - name: drifted rigs beyond the cap on labels still alert, also through a restart
    interval: 1m
    input_series:
      - series: rigcal_fleet_rigs{condition="drifted"}
        values: 1x4 3x3 stale _ 1
      - series: rigcal_fleet_read_timestamp_seconds
        values: 0+60x8 stale _ 660
      - series: rigcal_rig_state{rig="truck", state="DRIFTED"}
        values: 1x8 stale _ 1
    alert_rule_test:
      - {eval_time: 4m, alertname: RigcalDriftedRigsOmitted}
      - {eval_time: 11m, alertname: RigcalDriftedRigsOmitted}
      - &omitted
        eval_time: 8m
        alertname: RigcalDriftedRigsOmitted
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "More rigs have drifted than --metrics-max-rigs lets alerts name. See the dashboard."
      - {<<: *omitted, eval_time: 10m}

  - name: one lost replica warns, and only the loss of all wakes someone
    interval: 1m
    input_series:
      - series: up{job="rigcal", instance="a"}
        values: 1 0x20
      - series: up{job="rigcal", instance="b"}
        values: 1x20
      - series: rigcal_ready{job="rigcal", instance="b"}
        values: 1x9 0x10
    alert_rule_test:
      - eval_time: 8m
        alertname: RigcalReplicaDown
        exp_alerts:
          - exp_labels: {job: rigcal, instance: a, severity: warning}
            exp_annotations:
              summary: "a does not answer scrapes."
      - {eval_time: 8m, alertname: RigcalUnavailable}
      - {eval_time: 8m, alertname: RigcalReplicaNotReady}
      - eval_time: 13m
        alertname: RigcalReplicaNotReady
        exp_alerts:
          - exp_labels: {job: rigcal, instance: b, severity: warning}
            exp_annotations:
              summary: "b cannot write to its store. Check the disk or the database."
      - eval_time: 16m
        alertname: RigcalUnavailable
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No replica can acknowledge uploads, so no rig is monitored."

  - name: a ready replica whose rigs are old or were never read warns
    interval: 1m
    input_series:
      - series: rigcal_ready{instance="current"}
        values: 1x20
      - series: rigcal_fleet_read_timestamp_seconds{instance="current"}
        values: 0+60x20
      - series: rigcal_ready{instance="old"}
        values: 1x20
      - series: rigcal_fleet_read_timestamp_seconds{instance="old"}
        values: 0x20
      - series: rigcal_ready{instance="never"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 9m, alertname: RigcalRigsNotRead}
      - eval_time: 16m
        alertname: RigcalRigsNotRead
        exp_alerts:
          - exp_labels: {instance: never, severity: warning}
            exp_annotations:
              summary: "never cannot read all rigs, so its metrics may lack an alarm. See its log."
          - exp_labels: {instance: old, severity: warning}
            exp_annotations:
              summary: "old cannot read all rigs, so its metrics may lack an alarm. See its log."

  - name: damage and a setback warn for an hour, also if found at the start
    interval: 1m
    input_series:
      - series: rigcal_store_damage_total{instance="a"}
        values: 0x70 3x70
      - series: rigcal_store_setbacks_total{instance="a"}
        values: 1x140
      - series: rigcal_store_setbacks_total{instance="b"}
        values: 0x140
    alert_rule_test:
      - eval_time: 1m
        alertname: RigcalStoreWentBack
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "a found its store at an earlier state. Repeat the commands given since; BATCHES_LOST events name the uploads that lost data."
      - {eval_time: 65m, alertname: RigcalStoreWentBack}
      - {eval_time: 65m, alertname: RigcalStoreDamaged}
      - eval_time: 72m
        alertname: RigcalStoreDamaged
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "a has met damage in its store. See its log, check the disk, and restore a backup."
      - {eval_time: 135m, alertname: RigcalStoreDamaged}

  - name: a budget that stays nearly spent warns
    interval: 1m
    input_series:
      - series: rigcal_memory_budget_bytes{instance="full"}
        values: 100x15
      - series: rigcal_memory_granted_bytes{instance="full"}
        values: 95x15
      - series: rigcal_memory_budget_bytes{instance="busy"}
        values: 100x15
      - series: rigcal_memory_granted_bytes{instance="busy"}
        values: 80x8 95x6
    alert_rule_test:
      - eval_time: 12m
        alertname: RigcalMemoryNearlySpent
        exp_alerts:
          - exp_labels: {instance: full, severity: warning}
            exp_annotations:
              summary: "full has granted over 90 % of its memory budget, and will refuse uploads. Add memory or replicas."

  - name: an overloaded replica warns, and a busy one does not
    interval: 1m
    input_series:
      - series: rigcal_estimate_latency_seconds_bucket{instance="slow", le="1"}
        values: 0+900x20
      - series: rigcal_estimate_latency_seconds_bucket{instance="slow", le="5"}
        values: 0+1000x20
      - series: rigcal_estimate_latency_seconds_bucket{instance="slow", le="+Inf"}
        values: 0+1000x20
      - series: rigcal_estimate_latency_seconds_bucket{instance="busy", le="1"}
        values: 0+999x20
      - series: rigcal_estimate_latency_seconds_bucket{instance="busy", le="+Inf"}
        values: 0+1000x20
      - series: rigcal_refusals_total{instance="slow", reason="limit"}
        values: 0+5x20
      - series: rigcal_refusals_total{instance="busy", reason="limit"}
        values: 0 1x19
    alert_rule_test:
      - eval_time: 18m
        alertname: RigcalEstimatesLate
        exp_alerts:
          - exp_labels: {instance: slow, severity: warning}
            exp_annotations:
              summary: "slow takes over a second for its slowest estimates. Add cores or replicas."
      - eval_time: 18m
        alertname: RigcalLimitReached
        exp_alerts:
          - exp_labels: {instance: slow, reason: limit, severity: warning}
            exp_annotations:
              summary: "slow keeps refusing requests over a limit. Raise it, or add replicas."
