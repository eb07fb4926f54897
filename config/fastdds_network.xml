<?xml version="1.0" encoding="UTF-8"?>
<!-- For a network that loses packets. Name it in FASTDDS_DEFAULT_PROFILES_FILE on every computer.
     By default an image travels in 64 KB datagrams, each lost whole with any one of its 45 packets, and is sent
     again up to 3 s later.
     On Jazzy the variable is FASTRTPS_DEFAULT_PROFILES_FILE, and heartbeat_period must be spelled heartbeatPeriod. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>single_packets</transport_id>
      <type>UDPv4</type>
      <maxMessageSize>1400</maxMessageSize>
      <sendBufferSize>4194304</sendBufferSize>
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="planetary_nav" is_default_profile="true">
    <rtps>
      <!-- A node that misses another's first announcements waits for the next, which by default comes 3 s later. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>250000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>single_packets</transport_id>
      </userTransports>
    </rtps>
  </participant>
  <data_writer profile_name="planetary_nav_writer" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeat_period>
        <sec>0</sec>
        <nanosec>50000000</nanosec>
      </heartbeat_period>
    </times>
  </data_writer>
</profiles>
