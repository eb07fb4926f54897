# For a simulated helicopter. docs/hil.md lists the keys.
format_version: 1
after: 5
max_m: 2
attitude_deg: 1
misleading: 0.01
latency_p99_s: 1
