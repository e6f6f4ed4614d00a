cmake_minimum_required(VERSION 3.16)
project(unslip_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Epoch.msg msg/Signal.msg msg/Slip.msg msg/SlipSignal.msg
  DEPENDENCIES std_msgs)

install(PROGRAMS src/bridge.py DESTINATION lib/${PROJECT_NAME} RENAME bridge)
install(DIRECTORY launch DESTINATION share/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
