route:
  receiver: tickets
  group_by: [alertname, region, array]
  group_wait: 30s
  repeat_interval: 24h
  routes:
    # These stay open for months. Alertmanager's --data.retention must be longer than their interval.
    - matchers: ['alertname=~"SlipwatchAlert|SlipwatchTransient"']
      receiver: pages
      group_by: ["..."]
      repeat_interval: 30d
    - matchers: ['severity="page"']
      receiver: pages

inhibit_rules:
  - source_matchers: ['alertname="SlipwatchArrayDown"']
    target_matchers: ['alertname="SlipwatchStationDead"']
    equal: [instance, array]

# Until a receiver is given a channel, its alerts show only on Alertmanager's own page. For example:
#
#   - name: pages
#     email_configs:
#       - to: duty@example.org
#         from: slipwatch@example.org
#         smarthost: mail.example.org:587
receivers:
  - name: pages
  - name: tickets
