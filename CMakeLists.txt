cmake_minimum_required(VERSION 3.21)
project(planetary_nav)

option(MESSAGES_ONLY "Build the messages alone, for a copy that pip installed" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(nav_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(stereo_msgs REQUIRED)
include(cmake/repair_wheels.cmake)
drop_missing_include_directories()

file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages}
  DEPENDENCIES builtin_interfaces geometry_msgs nav_msgs sensor_msgs std_msgs stereo_msgs)
ament_export_dependencies(rosidl_default_runtime)

if(NOT MESSAGES_ONLY)
  ament_python_install_package(nav_nodes)
  install(DIRECTORY cmake config launch msg rviz DESTINATION share/${PROJECT_NAME})
  install(PROGRAMS scripts/stage_node DESTINATION lib/${PROJECT_NAME})
  install(PROGRAMS scripts/planetary-nav DESTINATION bin)
endif()

ament_package()
