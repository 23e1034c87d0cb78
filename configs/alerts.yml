# Prometheus alert rules for catenet. List this file under `rule_files`, and scrape the routers
# in a job named `catenet`.
groups:
  - name: catenet
    rules:
      - alert: CatenetDown
        expr: up{job="catenet"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer; see `journalctl -u catenet`"

      - alert: CatenetCoreStalled
        expr: catenet_healthy == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "A core of {{ $labels.instance }} has stopped polling; /health names it"

      - alert: CatenetPortDown
        expr: catenet_port_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} has no link"

      - alert: CatenetCoreOverloaded
        expr: rate(catenet_core_busy_seconds_total[5m]) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} spends {{ $value | humanizePercentage }} of its time on packets"

      - alert: CatenetDeviceLosingPackets
        expr: rate(catenet_port_rx_missed_total[5m]) + rate(catenet_port_rx_no_buffer_total[5m]) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} loses {{ $value | humanize }} frames a second before catenet sees them"

      - alert: CatenetShortOfResources
        expr: rate(catenet_packets_dropped_total{reason=~"no-buffer|tx-full|punt-policed|neighbor-queue-full|host-tap-full"}[5m]) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops {{ $value | humanize }} packets a second as {{ $labels.reason }}; see `catenet trace --drops`"

      - alert: CatenetPoolNearlyEmpty
        expr: catenet_pool_free_buffers / catenet_pool_buffers < 0.02
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Pool {{ $labels.pool }} of {{ $labels.instance }} is nearly empty; raise `buffers.count`"

      - alert: CatenetTableShrank
        expr: catenet_fib_prefixes / max_over_time(catenet_fib_prefixes[30m]) < 0.5
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost over half of its routes"

      - alert: CatenetIpv6TableShrank
        expr: catenet_fib_ipv6_prefixes / max_over_time(catenet_fib_ipv6_prefixes[30m]) < 0.5
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost over half of its IPv6 routes"

      - alert: CatenetBgpSessionDown
        expr: catenet_bgp_session_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "BGP from {{ $labels.instance }} to {{ $labels.neighbor }} is down; see `catenet show bgp`"

      - alert: CatenetBgpSessionFlapping
        expr: increase(catenet_bgp_sessions_established_total[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "BGP from {{ $labels.instance }} to {{ $labels.neighbor }} keeps restarting"

      - alert: CatenetEgpNeighborDown
        expr: catenet_egp_neighbor_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "EGP from {{ $labels.instance }} to {{ $labels.neighbor }} is down; see `catenet show egp`"

      - alert: CatenetBmpStationDown
        expr: catenet_bmp_station_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the BMP station {{ $labels.station }}"

      - alert: CatenetReloadFailed
        expr: catenet_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its configuration file, and may not start from it; run `catenet check`"
