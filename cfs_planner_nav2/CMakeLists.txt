cmake_minimum_required(VERSION 3.16)
project(cfs_planner_nav2)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(ament_cmake REQUIRED)
set(dependencies ament_index_cpp nav2_core nav2_costmap_2d pluginlib rclcpp)
foreach(name ${dependencies})
  find_package(${name} REQUIRED)
endforeach()

add_library(cfs_planner_controller SHARED src/controller.cpp src/link.cpp src/process.cpp)
if(nav2_core_VERSION_MINOR GREATER 4)
  target_compile_features(cfs_planner_controller PRIVATE cxx_std_20)
else()
  target_compile_features(cfs_planner_controller PRIVATE cxx_std_17)
endif()
target_compile_options(cfs_planner_controller PRIVATE -Wall -Wextra -Wpedantic)
# Nav2's minor version names the distribution: 1 is Humble, 3 Jazzy, 4 Kilted and 5 Lyrical.
target_compile_definitions(cfs_planner_controller PRIVATE NAV2_MINOR=${nav2_core_VERSION_MINOR})
if(TARGET nav2_core::nav2_core)
  target_link_libraries(cfs_planner_controller
    ament_index_cpp::ament_index_cpp nav2_core::nav2_core nav2_costmap_2d::nav2_costmap_2d_core
    pluginlib::pluginlib rclcpp::rclcpp)
else()
  ament_target_dependencies(cfs_planner_controller ${dependencies})
endif()

pluginlib_export_plugin_description_file(nav2_core plugins.xml)
install(TARGETS cfs_planner_controller LIBRARY DESTINATION lib)
ament_package()
