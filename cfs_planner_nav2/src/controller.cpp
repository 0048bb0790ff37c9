// Nav2's controller interface. It converts and delegates: all planning is in the Python process.
#include <algorithm>
#include <cmath>
#include <mutex>
#include <utility>

#include "ament_index_cpp/get_resource.hpp"
#include "link.hpp"
#include "nav2_core/controller.hpp"
#include "nav2_costmap_2d/cost_values.hpp"
#include "pluginlib/class_list_macros.hpp"
#include "rclcpp/rclcpp.hpp"

#define HUMBLE (NAV2_MINOR < 2)
#define LYRICAL (NAV2_MINOR > 4)

#if HUMBLE
#include "nav2_core/exceptions.hpp"
#else
#include "nav2_core/controller_exceptions.hpp"
#endif

namespace cfs_planner {
namespace {

#if LYRICAL
using Node = nav2::LifecycleNode;
using Transforms = nav2::TransformBuffer::SharedPtr;
#else
using Node = rclcpp_lifecycle::LifecycleNode;
using Transforms = std::shared_ptr<tf2_ros::Buffer>;
#endif
using Costmap = nav2_costmap_2d::Costmap2DROS;
using geometry_msgs::msg::PoseStamped;
using geometry_msgs::msg::Twist;
using geometry_msgs::msg::TwistStamped;

// The error codes of FollowPath. They come among the numbers of an answer.
[[maybe_unused]] constexpr double kInvalidController = 101, kTransform = 102, kInvalidPath = 103, kPatience = 104,
                                  kNoProgress = 105, kNoControl = 106, kTimedOut = 107;

constexpr std::chrono::milliseconds kUpkeep{500};
constexpr double kPatienceInPeriods = 0.9;  // so that the server keeps its rate, whatever the planner does
// It stands for this long without a planner. The stock progress checker would start recoveries after 10 s.
constexpr Link::Seconds kLongestWait{8.0};
// Bring-up waits this long for the planner, so that a first goal finds it there. A first compile takes longer.
constexpr Link::Seconds kLongestLoad{20.0};

[[noreturn]] void raise([[maybe_unused]] double code, const std::string & why) {
#if HUMBLE
  throw nav2_core::PlannerException(why);
#else
  if (code == kInvalidController) throw nav2_core::InvalidController(why);
  if (code == kTransform) throw nav2_core::ControllerTFError(why);
  if (code == kInvalidPath) throw nav2_core::InvalidPath(why);
  if (code == kNoProgress) throw nav2_core::FailedToMakeProgress(why);
  if (code == kTimedOut) throw nav2_core::ControllerTimedOut(why);
  // The server turns this one into PatienceExceeded, by its own failure_tolerance.
  if (code == kPatience || code == kNoControl) throw nav2_core::NoValidControl(why);
  throw nav2_core::ControllerException(why);
#endif
}

double yaw_of(const geometry_msgs::msg::Quaternion & q) {
  return std::atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z);
}

Message cells_of(Costmap & costmap) {
  auto & grid = *costmap.getCostmap();
  std::lock_guard lock(*grid.getMutex());
  const size_t columns = grid.getSizeInCellsX(), rows = grid.getSizeInCellsY();
  Message cells{
    Kind::Cells, {grid.getOriginX(), grid.getOriginY(), grid.getResolution(), 1.0 * columns, 1.0 * rows},
    costmap.getGlobalFrameID()};
  const unsigned char * costs = grid.getCharMap();
  bool lethal = false;
  for (size_t i = 0; i < columns * rows; ++i) {
    if (lethal != (costs[i] == nav2_costmap_2d::LETHAL_OBSTACLE)) {
      lethal = !lethal;
      cells.numbers.push_back(i);
    }
  }
  return cells;
}

std::vector<double> outline_of(Costmap & costmap) {
  std::vector<double> numbers;
  for (const auto & point : costmap.getUnpaddedRobotFootprint()) numbers.insert(numbers.end(), {point.x, point.y});
  return numbers;
}

std::string planner_prefix() {
#if LYRICAL
  if (const auto prefix = ament_index_cpp::get_resource("packages", "cfs_planner").resourcePath) return *prefix;
#else
  std::string nothing, prefix;
  if (ament_index_cpp::get_resource("packages", "cfs_planner", nothing, &prefix)) return prefix;
#endif
  throw std::runtime_error("the package cfs_planner is not installed, or its workspace is not sourced");
}

// The planner's command line. Its topics lead where the server's would, whatever has been remapped.
std::vector<std::string> command_for(Node & server, Costmap & costmap, const std::string & plugin) {
  std::vector<std::string> words{
    planner_prefix() + "/lib/cfs_planner/plugin_node", plugin,
    server.get_node_base_interface()->get_fully_qualified_name(),
    costmap.get_node_base_interface()->get_fully_qualified_name()};
  const std::string space = server.get_namespace();
  const auto nodes = server.get_node_names();
  for (const std::string name : {"/velocity_smoother", "/planner_server", "/bt_navigator"}) {
    const auto full = space == "/" ? name : space + name;
    if (std::count(nodes.begin(), nodes.end(), full)) words.push_back(full);
  }
  words.insert(words.end(), {"--ros-args", "-r", "__ns:=" + space});
  std::vector<std::pair<std::string, Node *>> topics{{"/tf", &server}, {"/tf_static", &server}, {"odom", &server}};
  for (Node * owner : {&server, static_cast<Node *>(&costmap)}) {
    for (const auto & name : owner->list_parameters({}, 0).names) {
      rclcpp::Parameter each;  // the other ways to get one throw if it has no value
      const bool is_topic = name == "odom_topic" || name.substr(name.rfind('.') + 1) == "topic";
      if (is_topic && owner->get_parameter(name, each) && each.get_type() == rclcpp::PARAMETER_STRING) {
        topics.emplace_back(each.as_string(), owner);
      }
    }
  }
  for (const auto & [topic, owner] : topics) {
    try {
      const auto names = owner->get_node_topics_interface();
      // A costmap has a namespace of its own. From Kilted on, its sensors' topics are relative to the robot's.
      const bool is_joined = owner != &server && NAV2_MINOR > 3 && topic.rfind('/', 0) != 0;
      const auto meant = names->resolve_topic_name(is_joined ? (space == "/" ? space : space + "/") + topic : topic);
      if (meant != server.get_node_topics_interface()->resolve_topic_name(topic, true)) {
        words.insert(words.end(), {"-r", topic + ":=" + meant});
      }
    } catch (const std::exception &) {  // it is no topic's name, which the planner says if it needs it
    }
  }
  return words;
}

}  // namespace

class Controller : public nav2_core::Controller {
public:
  void configure(const Node::WeakPtr & parent, std::string name, Transforms, std::shared_ptr<Costmap> costmap) override {
    const auto server = parent.lock();
    server_ = parent;
    name_ = name;
    costmap_ = costmap;
    clock_ = server->get_clock();
    logger_ = server->get_logger().get_child(name);
    // The planner reads and checks these through the server's parameter services.
    const auto parameters = server->get_node_parameters_interface();
    rcl_interfaces::msg::ParameterDescriptor any_type;
    any_type.dynamic_typing = true;
    for (const auto & [key, value] : parameters->get_parameter_overrides()) {
      if (key.rfind(name + ".", 0) == 0 && !parameters->has_parameter(key)) {
        parameters->declare_parameter(key, value, any_type);
      }
    }
    patience_ = Link::Seconds{kPatienceInPeriods / server->get_parameter("controller_frequency").as_double()};
    server->get_parameter("failure_tolerance", failure_tolerance_);
    first_outline_ = outline_of(*costmap);
  }

  // Only now have Nav2's other nodes declared their parameters. The planner reads them once this has returned.
  void activate() override {
    std::lock_guard lock(mutex_);
    if (link_) return;
    const auto server = server_.lock();
    link_.emplace(command_for(*server, *costmap_, name_), [logger = logger_](const std::string & why) {
      RCLCPP_ERROR(logger, "%s", why.c_str());
    });
    link_->tend();
    link_->await_load(kLongestLoad);
    timer_ = rclcpp::create_wall_timer(
      kUpkeep, [this] { upkeep(); }, nullptr, server->get_node_base_interface().get(),
      server->get_node_timers_interface().get());
  }

  void deactivate() override { end_task(); }

  void cleanup() override {
    std::lock_guard lock(mutex_);
    timer_.reset();
    link_.reset();
  }

#if !HUMBLE
  void reset() override { end_task(); }
#endif

#if LYRICAL
  void newPathReceived(const nav_msgs::msg::Path & path) override {
#else
  void setPlan(const nav_msgs::msg::Path & path) override {
#endif
    Message message{Kind::Path, {}, path.header.frame_id};
    for (const auto & each : path.poses) {
      if (message.text.empty()) message.text = each.header.frame_id;
      const auto & pose = each.pose;
      message.numbers.insert(message.numbers.end(), {pose.position.x, pose.position.y, yaw_of(pose.orientation)});
    }
    // Humble does not say that a goal has ended. But it starts a thread for a goal that takes over from no other.
    thread_local bool is_first_path = true;
    if (HUMBLE && std::exchange(is_first_path, false)) end_task();
    std::lock_guard lock(mutex_);
    try {
      link_.value().state(std::move(message));
    } catch (const std::length_error & error) {
      raise(kInvalidPath, std::string("the path cannot be used: ") + error.what());
    }
  }

  // The planner reads the pose and the velocity itself: it needs their history, and the server hides small speeds.
#if LYRICAL
  TwistStamped computeVelocityCommands(
    const PoseStamped &, const Twist &, nav2_core::GoalChecker * checker, const nav_msgs::msg::Path &,
    const PoseStamped &) override {
#else
  TwistStamped computeVelocityCommands(const PoseStamped &, const Twist &, nav2_core::GoalChecker * checker) override {
#endif
    geometry_msgs::msg::Pose tolerance;
    Twist speeds;
#if LYRICAL
    double length;
    const bool known = checker && checker->getTolerances(tolerance, speeds, length);
#else
    const bool known = checker && checker->getTolerances(tolerance, speeds);
#endif
    const double reach = known ? std::min(tolerance.position.x, tolerance.position.y) : 0;
    const double turn = known ? 2 * std::atan2(tolerance.orientation.z, tolerance.orientation.w) : 0;

    auto cells = cells_of(*costmap_);  // this waits for an update under way, which is not the planner's delay

    std::lock_guard lock(mutex_);
    auto & link = link_.value();
    driven_at_ = Link::Clock::now();
    if (!driving_) {
      driving_ = true;
      answered_at_ = driven_at_;
      commanded_at_ = clock_->now().seconds();
      ++task_;
    }
    link.state(std::move(cells));
    const auto outline = outline_of(*costmap_);
    link.state({Kind::Outline, outline == first_outline_ ? std::vector<double>{} : outline, ""});
    const auto answer = link.step(request(task_, reach, turn), patience_);

    TwistStamped command;
    command.header.stamp = clock_->now();
    command.header.frame_id = costmap_->getBaseFrameID();
    if (answer) {
      answered_at_ = driven_at_;
      if (answer->numbers[0] != 0) fail(answer->numbers[0], answer->text);
      command.twist.linear.x = answer->numbers[1];
      command.twist.linear.y = answer->numbers[2];
      command.twist.angular.z = answer->numbers[3];
    } else {
      if (link.refused()) fail(kInvalidController, link.trouble());
      if (driven_at_ - answered_at_ > kLongestWait) fail(kTimedOut, link.trouble());
      RCLCPP_WARN_THROTTLE(logger_, steady_, 2000, "Standing: %s", link.trouble().c_str());
    }
    commanded_at_ = clock_->now().seconds();
    return command;
  }

  void setSpeedLimit(const double & limit, const bool & percentage) override {
    std::lock_guard lock(mutex_);
    speed_limit_ = limit;
    is_percentage_ = percentage;
  }

private:
  std::vector<double> request(double task, double reach, double turn) const {
    return {clock_->now().seconds(), task, reach, turn, speed_limit_, 1.0 * is_percentage_};
  }

  // On Humble, a retry that comes before the failed goal's thread has ended runs on it. So work out when it gives up.
  [[noreturn]] void fail(double code, const std::string & why) {
    const bool is_over = failure_tolerance_ >= 0 && clock_->now().seconds() - commanded_at_ >= failure_tolerance_;
    if (HUMBLE && is_over) driving_ = false;
    raise(code, why);
  }

  void end_task() {
    std::lock_guard lock(mutex_);
    driving_ = false;
  }

  // A task also ends unannounced: always on Humble, and when the selector hands it to another controller.
  // Steps without a task let the planner watch its sensors, and show whether it hangs.
  void upkeep() {
    std::lock_guard lock(mutex_);
    if (!link_) return;
    link_->tend();
    if (Link::Clock::now() - driven_at_ > kUpkeep) {
      driving_ = false;
      link_->step(request(0, 0, 0), Link::Seconds{0});
    }
  }

  Node::WeakPtr server_;
  std::string name_;
  std::shared_ptr<Costmap> costmap_;
  rclcpp::Clock::SharedPtr clock_;
  rclcpp::Clock steady_{RCL_STEADY_TIME};
  rclcpp::Logger logger_ = rclcpp::get_logger("cfs_planner");
  Link::Seconds patience_{};
  double failure_tolerance_ = 0;  // the server's
  std::vector<double> first_outline_;

  std::mutex mutex_;  // for all below: the server drives on one thread, and runs timers and callbacks on another
  std::optional<Link> link_;
  rclcpp::TimerBase::SharedPtr timer_;
  Link::Clock::time_point driven_at_, answered_at_;
  bool driving_ = false, is_percentage_ = false;
  double task_ = 0, speed_limit_ = 0, commanded_at_ = 0;
};

}  // namespace cfs_planner

PLUGINLIB_EXPORT_CLASS(cfs_planner::Controller, nav2_core::Controller)
