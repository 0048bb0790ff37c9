<!--
  NavigateToPose with cfs_planner as the local planner, for Lyrical.
  The planner gives way and goes round obstacles by itself, so recoveries begin only once it has given up.
  The gentlest come first, since people may be near.
-->
<root BTCPP_format="4" main_tree_to_execute="CfsToPose">
  <BehaviorTree ID="CfsToPose">
    <RecoveryNode name="DriveOrRecover" number_of_retries="8">
      <PipelineSequence name="PlanAndDrive">
        <RateController hz="1.0">
          <ComputePathToPose planner_id="GridBased" goal="{goal}" path="{path}" error_code_id="{compute_path_error_code}" error_msg="{compute_path_error_msg}"/>
        </RateController>
        <FollowPath server_name="cfs_planner/follow_path" server_timeout="1000" path="{path}" error_code_id="{follow_path_error_code}" error_msg="{follow_path_error_msg}"/>
      </PipelineSequence>
      <Sequence name="Recover">
        <Fallback name="OnlyIfItCanHelp">
          <WouldAPlannerRecoveryHelp error_code="{compute_path_error_code}"/>
          <WouldAControllerRecoveryHelp error_code="{follow_path_error_code}"/>
        </Fallback>
        <ReactiveFallback name="UnlessThereIsANewGoal">
          <GoalUpdated/>
          <RoundRobin name="OneRemedyATime" wrap_around="true">
            <Sequence name="ClearCostmaps">
              <ClearEntireCostmap name="ClearGlobal" service_name="global_costmap/clear_entirely_global_costmap"/>
              <ClearEntireCostmap name="ClearLocal" service_name="local_costmap/clear_entirely_local_costmap"/>
            </Sequence>
            <Wait wait_duration="3.0"/>
            <BackUp backup_dist="0.25" backup_speed="0.1" error_code_id="{backup_error_code}" error_msg="{backup_error_msg}"/>
            <Spin spin_dist="1.0" error_code_id="{spin_error_code}" error_msg="{spin_error_msg}"/>
          </RoundRobin>
        </ReactiveFallback>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
