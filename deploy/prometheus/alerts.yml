# Every replica reports every rig, so the rules about rigs take the maximum over
# replicas. Only "critical" is meant to wake someone.
groups:
  - name: rigcal-rigs
    rules:
      # The server has already tested significance and size, so nothing waits.
      # It goes on firing while no replica has read all rigs, as after a restart,
      # and while the rig's record is damaged.
      - alert: RigcalMountMoved
        expr: |
          max by (rig, imu) (rigcal_rig_finding{code="MOUNT_MOVED"})
            or max by (rig, imu) (ALERTS{alertname="RigcalMountMoved"})
              and on () absent(rigcal_fleet_read_timestamp_seconds)
            or max by (rig, imu) (ALERTS{alertname="RigcalMountMoved"})
              and on (rig) rigcal_rig_damaged == 1
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.rig }}: {{ or $labels.imu "an IMU" }} has moved. Check its mount, then run rigcal accept.'

      - alert: RigcalSensorFault
        expr: |
          max by (rig, imu, code) (rigcal_rig_finding{kind="fault"})
            unless on (rig) rigcal_rig_finding{code="RIG_SILENT"}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.rig }}: {{ $labels.code }} on {{ or $labels.imu "the rig" }}. rigcal get has the remedy.'

      - alert: RigcalRigNotMonitored
        expr: |
          max by (rig) (rigcal_rig_monitored) == 0
            unless on (rig) rigcal_rig_finding{code="RIG_SILENT"}
        for: 2h
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.rig }} uploads but has no accepted calibration, so a knock would go unnoticed."

      # Three days outlast a weekend in the depot.
      - alert: RigcalRigSilent
        expr: time() - max by (rig) (rigcal_rig_last_upload_timestamp_seconds) > 3 * 86400
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.rig }} has sent nothing for over three days."

      - alert: RigcalRecordDamaged
        expr: max by (rig) (rigcal_rig_damaged) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.rig }}: its stored record is damaged. Restore a backup, or run rigcal delete."

      - alert: RigcalDriftedRigsOmitted
        expr: |
          max(rigcal_fleet_rigs{condition="drifted"})
            > (count(max by (rig) (rigcal_rig_state{state="DRIFTED"}) == 1) or vector(0))
            or max(ALERTS{alertname="RigcalDriftedRigsOmitted", alertstate="firing"})
              and absent(rigcal_fleet_read_timestamp_seconds)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "More rigs have drifted than --metrics-max-rigs lets alerts name. See the dashboard."

  - name: rigcal-service
    rules:
      - alert: RigcalUnavailable
        expr: absent(rigcal_ready == 1)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "No replica can acknowledge uploads, so no rig is monitored."

      - alert: RigcalReplicaDown
        expr: up{job="rigcal"} == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: RigcalReplicaNotReady
        expr: rigcal_ready == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store. Check the disk or the database."

      - alert: RigcalRigsNotRead
        expr: |
          rigcal_ready == 1
            unless time() - rigcal_fleet_read_timestamp_seconds < 300
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot read all rigs, so its metrics may lack an alarm. See its log."

      # A server that finds this as it starts never reports a count of 0.
      - alert: RigcalStoreDamaged
        expr: |
          increase(rigcal_store_damage_total[1h]) > 0
            or rigcal_store_damage_total > 0 unless rigcal_store_damage_total offset 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has met damage in its store. See its log, check the disk, and restore a backup."

      - alert: RigcalStoreWentBack
        expr: |
          increase(rigcal_store_setbacks_total[1h]) > 0
            or rigcal_store_setbacks_total > 0 unless rigcal_store_setbacks_total offset 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} found its store at an earlier state. Repeat the commands given since; BATCHES_LOST events name the uploads that lost data."

      - alert: RigcalMemoryNearlySpent
        expr: rigcal_memory_granted_bytes > 0.9 * rigcal_memory_budget_bytes
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has granted over 90 % of its memory budget, and will refuse uploads. Add memory or replicas."

      - alert: RigcalEstimatesLate
        expr: histogram_quantile(0.99, rate(rigcal_estimate_latency_seconds_bucket[5m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} takes over a second for its slowest estimates. Add cores or replicas."

      - alert: RigcalLimitReached
        expr: rate(rigcal_refusals_total{reason="limit"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps refusing requests over a limit. Raise it, or add replicas."
