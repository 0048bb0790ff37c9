// A child process and the socket to it. This file needs no ROS.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

namespace cfs_planner {

// The child gets its end of the socket as descriptor 3. The pair has no name, so no one else can connect to it.
// The kernel kills the child when the thread that made it ends, so make it on one that lasts.
class Process {
public:
  // Throws std::system_error. A command that cannot be run shows as a socket that closes.
  explicit Process(const std::vector<std::string> & command);
  // Kills the child and all that it has started.
  ~Process();
  Process(const Process &) = delete;
  Process & operator=(const Process &) = delete;

  // Tell it that no more will come, and wait for it to close its end.
  void ask_to_end(int milliseconds);

  int socket() const { return socket_; }

private:
  pid_t id_;
  int socket_;
};

}  // namespace cfs_planner
