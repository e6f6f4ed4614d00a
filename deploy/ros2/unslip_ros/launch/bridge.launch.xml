<launch>
  <arg name="host" default="127.0.0.1" description="The MQTT broker"/>
  <arg name="port" default="1883"/>
  <arg name="prefix" default="unslip" description="The levels of the topic before the receiver's name"/>
  <arg name="receiver" default="rover"/>
  <arg name="frame_id" default="gnss" description="The antenna's frame"/>

  <node pkg="unslip_ros" exec="bridge" name="unslip">
    <param name="host" value="$(var host)" type="str"/>
    <param name="port" value="$(var port)" type="int"/>
    <param name="prefix" value="$(var prefix)" type="str"/>
    <param name="receiver" value="$(var receiver)" type="str"/>
    <param name="frame_id" value="$(var frame_id)" type="str"/>
  </node>
</launch>
