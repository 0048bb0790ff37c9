#!/usr/bin/env bash
# Sets up the dependencies, builds the packages and compiles the planner. See docs/getting-started.md.
set -eo pipefail

clone=$(cd "$(dirname "$0")" && pwd)
venv=$clone/.venv-ros  # setup.py knows this name
usage="Usage: install.sh [--portable]
Builds in the workspace whose src/ holds this clone, or else in the clone.
  --portable   for an image: compile for any user and processor"

step() { printf '\n== %s\n' "$*"; }
fail() { printf '\ninstall.sh: %s\n' "$*" >&2; exit 1; }

has_package() {
    local prefix prefixes
    IFS=: read -ra prefixes <<<"$AMENT_PREFIX_PATH"
    for prefix in "${prefixes[@]}"; do
        [[ -e $prefix/share/ament_index/resource_index/packages/$1 ]] && return
    done
    return 1
}

missing_packages() {
    local name
    for name in $(sed -n 's|.*<exec_depend>\([a-z0-9_]*\)<.*|\1|p' "$clone/package.xml"); do
        has_package "$name" || echo "$name"
    done
}

find_ros() {
    local found=(/opt/ros/*/setup.bash)
    if [[ -z $AMENT_PREFIX_PATH && ${#found[@]} == 1 && -e ${found[0]} ]]; then
        . "${found[0]}"
    fi
    [[ -n $AMENT_PREFIX_PATH ]] || fail "ROS 2 is not sourced. Run '. /opt/ros/DISTRIBUTION/setup.bash' first. Without ROS, try 'make demo'."
    # The first python3 on the PATH may be conda's or a virtual environment's, which cannot load ROS.
    for python in ${PYTHON:-/usr/bin/python3 $(type -ap python3)}; do
        [[ $python != "$venv"/* ]] && "$python" -c 'import rclpy.node' 2>/dev/null && return
    done
    fail "no python3 here can import rclpy. Source ROS 2, or name its Python: PYTHON=/path/to/python3 $0"
}

as_root() { if ((EUID)); then sudo "$@"; else "$@"; fi; }

# Images come without apt's lists. RViz is wanted only where there is a screen.
install_with_apt() {
    local name wanted=()
    "$python" -c 'import ensurepip' 2>/dev/null || wanted+=(python3-venv)
    if [[ :$AMENT_PREFIX_PATH: == *:/opt/ros/$ROS_DISTRO:* ]]; then
        for name in $(missing_packages) $([[ -z $DISPLAY$WAYLAND_DISPLAY ]] || has_package rviz2 || echo rviz2); do
            wanted+=("ros-$ROS_DISTRO-${name//_/-}")
        done
    fi
    ((${#wanted[@]} == 0)) || { as_root apt-get update && as_root apt-get install -y --no-install-recommends "${wanted[@]}"; }
}

install_ros_packages() {
    local name lacking=()
    if command -v apt-get >/dev/null; then
        install_with_apt || echo "apt-get failed; going on without it."
    elif command -v rosdep >/dev/null; then
        rosdep install --from-paths "$clone" --ignore-src -y -t buildtool -t exec || echo "rosdep failed; going on without it."
    fi
    for name in $(missing_packages); do
        case $name in
            nav2_msgs | map_msgs | tf2_msgs | ros2run) echo "$name is not installed, so what needs it will be off." ;;
            *) lacking+=("ros-$ROS_DISTRO-${name//_/-}") ;;
        esac
    done
    ((${#lacking[@]} == 0)) || fail "ROS packages are missing. Run: sudo apt install ${lacking[*]}"
}

# It does not see the system's packages, whose old versions would break Numba and Matplotlib.
make_environment() {
    local made_by requirements
    made_by="$venv $python $("$python" -V)"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || fail "it needs Python 3.10, so ROS 2 Humble or later."
    if [[ $(cat "$venv/made-by" 2>/dev/null) != "$made_by" ]]; then
        "$python" -m venv --clear "$venv" || fail "cannot make $venv. If it can be written, run: sudo apt install python3-venv"
        echo "$made_by" >"$venv/made-by"
    fi
    # Messages are built against the major version of NumPy that ROS has.
    mapfile -t requirements < <("$python" - "$clone/setup.py" <<'END'
import ast, numpy, pathlib, sys
nodes = ast.walk(ast.parse(pathlib.Path(sys.argv[1]).read_text()))
listed = next(node.value for node in nodes if getattr(node, "arg", "") == "install_requires")
print(*ast.literal_eval(listed), f"numpy=={numpy.__version__.split('.')[0]}.*", sep="\n")
END
    )
    local link=$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/zz-ros.pth
    rm -f "$link"
    "$venv/bin/python" -I -m pip install --quiet --disable-pip-version-check --prefer-binary \
        "${requirements[@]}" typing-extensions lark colcon-common-extensions 'setuptools<80' ||
        fail "pip could not install the dependencies. Check the network and its message above, and run this again."
    if ! "$venv/bin/python" -c 'import rclpy' 2>/dev/null; then  # ROS is in its Python's own folder, as with conda
        "$python" -c 'import pathlib, rclpy; print(pathlib.Path(rclpy.__file__).parent.parent)' >"$link"
        # The ROS wheels extend this as their Python starts, and ros2 passes it on to the nodes.
        export LD_LIBRARY_PATH=$("$python" -c 'import os; print(os.environ.get("LD_LIBRARY_PATH", ""))')
    fi
    "$venv/bin/python" -c 'import rclpy.node' || fail "ROS does not load in $venv. Check what PYTHONPATH holds besides ROS."
}

build() {
    local packages=("$clone") layout=()
    if ! has_package nav2_core; then
        echo "Nav2 is not installed, so its plugin is skipped. For that, install ros-$ROS_DISTRO-navigation2 and run this again."
    elif ! command -v cmake >/dev/null || ! command -v "${CXX:-c++}" >/dev/null; then
        fail "the Nav2 plugin needs CMake and a C++ compiler. Run: sudo apt install cmake g++"
    else
        packages+=("$clone/cfs_planner_nav2")  # colcon does not look inside a package
    fi
    [[ $(cat install/.colcon_install_layout 2>/dev/null) != merged ]] || layout=(--merge-install)
    "$venv/bin/python" -m colcon build --base-paths "${packages[@]}" "${layout[@]}" \
        --event-handlers desktop_notification- --cmake-args -DCMAKE_BUILD_TYPE=Release ||
        fail "the build failed. Its whole output is in $PWD/log/latest_build."
}

case "$*" in
    "" | --portable) options=("$@"); set -- ;;  # ROS's setup scripts would be given these too
    -h | --help) echo "$usage"; exit ;;
    *) echo "$usage" >&2; exit 2 ;;
esac
case ${clone%/src/*} in
    "" | "$HOME" | /usr | /usr/local) workspace=$clone ;;  # their src/ is no workspace's
    *) workspace=${clone%/src/*} ;;
esac
[[ -w $workspace && -w $clone ]] || fail "it has to write in $workspace and in $clone. Run it as their owner."
cd "$workspace"

step "ROS 2"
find_ros
echo "$ROS_DISTRO, with $python"
install_ros_packages
step "Python packages, into $venv"
make_environment
step "Building in $workspace"
build
step "Compiling the planner"
. install/local_setup.bash
"$venv/bin/python" -m cfs_planner compile "${options[@]}" || fail "compiling failed; see above. Running this again goes on from there."
step "Done. In each new terminal:"
echo "  . $workspace/install/setup.bash"
echo "  ros2 launch cfs_planner planner.launch.py sim:=true$(has_package rviz2 && echo ' rviz:=true')"
