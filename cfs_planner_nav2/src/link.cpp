#include "link.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstring>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace cfs_planner {
namespace {

struct Header {
  uint32_t kind, numbers, text;
};

constexpr Link::Seconds kHung{3.0};           // without an answer
constexpr Link::Seconds kLongestStart{1800};  // a first compile on a slow computer
constexpr Link::Seconds kFirstPause{1.0}, kLongestPause{60};  // between starts that fail
constexpr size_t kRow = 4, kMostRows = 256;  // of a command
constexpr size_t kNow = 0, kTask = 1;         // among the numbers of a step
constexpr int kFarewellMilliseconds = 500;
constexpr char kStarting[] = "the planner is starting. Its first start compiles; `cfs-planner compile` does that ahead";

// Replace a command's velocity by that of its stop, so many seconds later. Returns false if the stop is over by then.
bool carry_on(std::vector<double> & numbers, double seconds) {
  for (size_t row = kRow; row < numbers.size(); row += kRow) {
    if (seconds > numbers[row] + 1e-6) continue;
    const size_t before = row == kRow ? row : row - kRow;
    const double share = before == row ? 0 : (seconds - numbers[before]) / (numbers[row] - numbers[before]);
    for (size_t i = 1; i < kRow; ++i) numbers[i] = numbers[before + i] + share * (numbers[row + i] - numbers[before + i]);
    return true;
  }
  return false;
}

}  // namespace

Link::Link(std::vector<std::string> command, std::function<void(const std::string &)> warn)
: command_(std::move(command)), warn_(std::move(warn)), trouble_(kStarting) {}

// A process that is killed leaves its DDS participant behind for a while.
Link::~Link() {
  if (state_ == State::Ready || state_ == State::Asked) process_->ask_to_end(kFarewellMilliseconds);
}

void Link::state(Message message) {
  if (message.numbers.size() > kMostNumbers || message.text.size() > kMostText) {
    throw std::length_error("it is too large to hand to the planner");
  }
  auto & [old, sent] = stated_[message.kind];
  sent = sent && old.numbers == message.numbers && old.text == message.text;
  old = std::move(message);
}

std::optional<Message> Link::step(std::vector<double> numbers, Seconds patience) {
  const auto deadline = Clock::now() + std::chrono::duration_cast<Clock::duration>(patience);
  exchange(state_ == State::Asked ? deadline : Clock::now());
  const auto is_for_task = [&] { return answer_ && answered_[kTask] == numbers[kTask]; };
  const auto age = [&] { return numbers[kNow] - answered_[kNow]; };
  const bool holds = state_ == State::Ready && !missed_ && is_for_task() && age() >= 0 && age() < soonest_;
  bool in_time = holds;
  if (state_ == State::Ready && !holds) {
    for (auto & [kind, entry] : stated_) {
      if (!entry.second) put(entry.first);
      entry.second = true;
    }
    asked_ = numbers;
    asked_.push_back(std::exchange(missed_, false));
    asked_.push_back(age_);
    asked_.insert(asked_.end(), given_.begin(), given_.end());
    put({Kind::Step, asked_, ""});
    state_ = State::Asked;
    since_ = Clock::now();
    trouble_ = "the planner has not answered in time";
    in_time = exchange(deadline);
  }
  auto command = is_for_task() ? answer_ : std::nullopt;
  if (!holds) age_ = command ? std::max(age(), 0.0) : 0;
  if (command && !in_time && command->numbers[0] == 0 && !carry_on(command->numbers, age_)) command.reset();
  given_ = {0, 0, 0};
  if (command) {
    command->numbers.resize(kRow);
    given_.assign(command->numbers.begin() + 1, command->numbers.end());
  }
  missed_ = missed_ || !command || !std::equal(given_.begin(), given_.end(), answer_->numbers.begin() + 1);
  return command;
}

void Link::tend() {
  exchange(Clock::now());
  if (state_ != State::Down || Clock::now() - since_ < pause_) return;
  pause_ = std::clamp(2 * pause_, kFirstPause, kLongestPause);
  for (auto & [kind, entry] : stated_) entry.second = false;
  try {
    process_.reset();
    process_ = std::make_unique<Process>(command_);
    state_ = State::Loading;
    since_ = Clock::now();
  } catch (const std::system_error & error) {
    fail(std::string("the planner cannot be started: ") + error.what());
  }
}

void Link::await_load(Seconds patience) {
  for (const auto began = Clock::now(); state_ == State::Loading && Clock::now() - began < patience;) {
    exchange(Clock::now() + std::chrono::milliseconds(20));
  }
}

// Send and receive until a command has come, or the deadline. Returns whether one has.
bool Link::exchange(Clock::time_point deadline) {
  while (state_ != State::Down) {
    if (take()) return true;
    if (state_ == State::Down) break;
    pollfd events{process_->socket(), static_cast<short>(POLLIN | (out_.empty() ? 0 : POLLOUT)), 0};
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now()).count();
    const int count = poll(&events, 1, static_cast<int>(std::max<decltype(+left)>(left, 0)));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) {
      const auto waited = Clock::now() - since_;
      if (state_ != State::Ready && waited > (state_ == State::Asked ? kHung : kLongestStart)) {
        fail("the planner hangs");
      }
      break;
    }
    if (events.revents & POLLOUT) {
      const ssize_t sent = send(events.fd, out_.data(), out_.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
      if (sent > 0) out_.erase(0, sent);
    }
    if (events.revents & ~POLLOUT) {
      char bytes[8192];
      const ssize_t size = recv(events.fd, bytes, sizeof bytes, MSG_DONTWAIT);
      if (size > 0) {
        in_.append(bytes, size);
      } else if (size == 0 || (errno != EAGAIN && errno != EINTR)) {
        fail("the planner's process has ended");
      }
    }
  }
  return false;
}

// Act on the whole messages that have come, up to a command. Only one kind is in order at any time.
bool Link::take() {
  Header header;
  while (in_.size() >= sizeof header) {
    std::memcpy(&header, in_.data(), sizeof header);
    const Kind kind{header.kind};
    const bool in_order = kind == Kind::Refusal || (kind == Kind::Loaded && state_ == State::Loading) ||
                          (kind == Kind::Ready && state_ == State::Starting) ||
                          (kind == Kind::Command && state_ == State::Asked);
    const bool in_rows = header.numbers % kRow == 0 && header.numbers > 0 && header.numbers <= kRow * kMostRows;
    const bool fits = kind == Kind::Command ? in_rows : header.numbers == (kind == Kind::Ready);
    if (!in_order || !fits || header.text > kMostText) {
      fail("the planner has sent a malformed message");
      break;
    }
    const size_t text_at = sizeof header + header.numbers * sizeof(double);
    if (in_.size() < text_at + header.text) break;
    Message message{kind, std::vector<double>(header.numbers), in_.substr(text_at, header.text)};
    std::copy(in_.data() + sizeof header, in_.data() + text_at, reinterpret_cast<char *>(message.numbers.data()));
    in_.erase(0, text_at + header.text);
    if (kind == Kind::Refusal) {
      fail(message.text);
      refused_ = true;
    } else if (!std::all_of(message.numbers.begin(), message.numbers.end(), [](double x) { return std::isfinite(x); })) {
      fail("the planner has sent a command that is not finite");
    } else {
      state_ = kind == Kind::Loaded ? State::Starting : State::Ready;
      refused_ = refused_ && kind == Kind::Loaded;
      if (kind == Kind::Ready) soonest_ = message.numbers[0];
      if (kind == Kind::Command) {
        pause_ = Seconds{0};
        answer_ = std::move(message);
        answered_ = asked_;
        return true;
      }
    }
  }
  return false;
}

void Link::put(const Message & message) {
  const Header header{
    static_cast<uint32_t>(message.kind), static_cast<uint32_t>(message.numbers.size()),
    static_cast<uint32_t>(message.text.size())};
  out_.append(reinterpret_cast<const char *>(&header), sizeof header);
  out_.append(reinterpret_cast<const char *>(message.numbers.data()), message.numbers.size() * sizeof(double));
  out_.append(message.text);
}

// The process is left for `tend` to kill, since waiting for its end would hold up the command to stop.
void Link::fail(const std::string & why) {
  warn_(why + ". It will be started again");
  trouble_ = why;
  refused_ = false;
  missed_ = true;
  state_ = State::Down;
  since_ = Clock::now();
  in_.clear();
  out_.clear();
}

}  // namespace cfs_planner
