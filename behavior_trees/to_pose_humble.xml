<!--
  NavigateToPose with cfs_planner as the local planner, for Humble.
  The planner gives way and goes round obstacles by itself, so recoveries begin only once it has given up.
  The gentlest come first, since people may be near.
-->
<root main_tree_to_execute="CfsToPose">
  <BehaviorTree ID="CfsToPose">
    <RecoveryNode name="DriveOrRecover" number_of_retries="8">
      <PipelineSequence name="PlanAndDrive">
        <RateController hz="1.0">
          <ComputePathToPose planner_id="GridBased" goal="{goal}" path="{path}"/>
        </RateController>
        <FollowPath server_name="cfs_planner/follow_path" server_timeout="1000" path="{path}"/>
      </PipelineSequence>
      <Sequence name="Recover">
        <ReactiveFallback name="UnlessThereIsANewGoal">
          <GoalUpdated/>
          <RoundRobin name="OneRemedyATime">
            <Sequence name="ClearCostmaps">
              <ClearEntireCostmap name="ClearGlobal" service_name="global_costmap/clear_entirely_global_costmap"/>
              <ClearEntireCostmap name="ClearLocal" service_name="local_costmap/clear_entirely_local_costmap"/>
            </Sequence>
            <Wait wait_duration="3"/>
            <BackUp backup_dist="0.25" backup_speed="0.1"/>
            <Spin spin_dist="1.0"/>
          </RoundRobin>
        </ReactiveFallback>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
