<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>cfs_planner_nav2</name>
  <version>0.2.0</version>
  <description>The Nav2 controller plugin cfs_planner::Controller, which starts and watches cfs_planner</description>
  <maintainer email="maintainers@cfs-planner.example">The cfs_planner maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>

  <depend>ament_index_cpp</depend>
  <depend>nav2_core</depend>
  <depend>nav2_costmap_2d</depend>
  <depend>pluginlib</depend>
  <depend>rclcpp</depend>

  <exec_depend>cfs_planner</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
