# Example Prometheus rules for `agentd monitor --metrics`. List this file under `rule_files`,
# and name the scrape job `agentd`.
groups:
  - name: agentd
    rules:
      - alert: AgentdMonitorDown
        expr: up{job="agentd"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The monitor at {{ $labels.instance }} is down, so no other alert can fire."

      - alert: AgentdNodeDown
        expr: agentd_node_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node }} of {{ $labels.network }} does not answer the monitor."

      - alert: AgentdPeerMissing
        expr: agentd_node_missing_peers > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} misses {{ $value }} node(s); `agentd status` names them."

      - alert: AgentdNoModel
        expr: agentd_state{state=~"failed|diverged|infeasible|max_iterations"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.network }} ended as {{ $labels.state }}."

      - alert: AgentdPartialModel
        expr: agentd_state{state=~"partial|provisional"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The model of {{ $labels.network }} lacks the latest data of some nodes."

      - alert: AgentdStalled
        expr: >-
          changes(agentd_round[5m]) == 0
          and ignoring (state) agentd_state{state=~"waiting|agreeing|solving"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.network }} has a run open and completes no rounds."

      - alert: AgentdNodeWarning
        expr: agentd_node_warnings > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} has a warning; `agentd status` shows it."

      # The bias is over all the rows fitted, so set `window` for a drift to show soon.
      - alert: AgentdSensorDrift
        expr: >-
          abs(agentd_node_bias) > ignoring (node) group_left ()
          quantile without (node) (0.5, agentd_node_rmse)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is off by more than a usual node's error; check its sensor."

      - alert: AgentdMessagesDropped
        expr: increase(agentd_node_dropped_messages_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is refusing messages: {{ $labels.reason }}."
