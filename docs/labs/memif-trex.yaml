# TRex's own configuration for memif.toml. All its threads share CPU 0, so the
# rings hold what arrives while the receiving one waits.
- version: 2
  low_end: true
  low_end_core: 0
  limit_memory: 1024
  interfaces:
    - "--vdev=net_memif0,role=client,socket=/run/memif/in.sock,socket-abstract=no,rsize=12"
    - "--vdev=net_memif1,role=client,socket=/run/memif/out.sock,socket-abstract=no,rsize=14"
  port_info:
    - { src_mac: "02:00:00:00:00:01", dest_mac: "02:00:00:00:00:02" }
    - { src_mac: "02:00:00:00:00:02", dest_mac: "02:00:00:00:00:01" }
