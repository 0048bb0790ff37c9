// Keeps the Python planner running, and exchanges messages with it. This file needs no ROS.
// cfs_planner/ros/nav2/channel.py is the other end, and describes the messages.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "process.hpp"

namespace cfs_planner {

enum class Kind : uint32_t { Ready = 1, Refusal, Command, Path, Cells, Outline, Step, Loaded };

struct Message {
  Kind kind;
  std::vector<double> numbers;
  std::string text;
};

// No call blocks for longer than it is told to, whatever the process does. It is not thread-safe.
class Link {
public:
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;
  static constexpr size_t kMostNumbers = 1 << 22, kMostText = 4096;

  Link(std::vector<std::string> command, std::function<void(const std::string &)> warn);
  ~Link();

  // Note what holds until another message of its kind. It goes out before the next step, and again to a new process.
  // Throws std::length_error if it is too large.
  void state(Message message);

  // Ask for a step, whose first numbers are the time and the task. Returns the command. If that does not come in time,
  // it is taken from the checked stop of the task's latest answer. Once that has come to rest, there is none.
  // Until the planner's next cycle is due, it is not woken, and its last answer holds.
  std::optional<Message> step(std::vector<double> numbers, Seconds patience);

  // Start the process if none is running and one is due. Call it now and then, from a thread that lasts.
  void tend();

  // Wait until the process has loaded its code, or has failed. What it still has to do then takes a moment.
  void await_load(Seconds patience);

  // Why the last step had no answer.
  const std::string & trouble() const { return trouble_; }
  // Whether that is a mistake in the parameters.
  bool refused() const { return refused_; }

private:
  enum class State { Down, Loading, Starting, Ready, Asked };

  bool exchange(Clock::time_point deadline);
  bool take();
  void put(const Message & message);
  void fail(const std::string & why);

  std::vector<std::string> command_;
  std::function<void(const std::string &)> warn_;
  std::unique_ptr<Process> process_;
  State state_ = State::Down;
  Clock::time_point since_;
  Seconds pause_{0};
  std::map<Kind, std::pair<Message, bool>> stated_;  // and whether it has been sent
  std::string in_, out_, trouble_;
  std::optional<Message> answer_;
  std::vector<double> asked_, answered_;  // the numbers of the last step, and of the one that `answer_` is to
  std::vector<double> given_{0, 0, 0};
  double age_ = 0, soonest_ = 0;
  bool refused_ = false, missed_ = true;
};

}  // namespace cfs_planner
