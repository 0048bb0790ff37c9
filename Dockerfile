# The planner and its Nav2 plugin, compiled ahead for any user and processor. This file has not been tried.
#   docker build --build-arg DISTRO=jazzy -t cfs_planner .
#   docker run --rm --network host --ipc host cfs_planner ros2 launch cfs_planner planner.launch.py sim:=true
ARG DISTRO=jazzy
FROM ros:${DISTRO}-ros-base

RUN apt-get update \
    && apt-get install -y --no-install-recommends ros-${ROS_DISTRO}-nav2-controller \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/cfs
COPY . src/cfs_planner
RUN src/cfs_planner/install.sh --portable && rm -rf /var/lib/apt/lists/* /root/.cache/pip log

ENTRYPOINT ["/bin/bash", "-c", ". /opt/cfs/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "cfs_planner", "planner.launch.py"]
