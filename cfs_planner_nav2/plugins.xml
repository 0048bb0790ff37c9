<library path="cfs_planner_controller">
  <class type="cfs_planner::Controller" base_class_type="nav2_core::Controller">
    <description>Drives with the Convex Feasible Set algorithm, in a Python process that it starts and watches.</description>
  </class>
</library>
