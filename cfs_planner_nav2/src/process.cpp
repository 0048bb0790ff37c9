#include "process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

namespace cfs_planner {
namespace {

constexpr int kChildSocket = 3, kMostFiles = 4096;
constexpr long kCloseRange = 436;  // on every architecture from Linux 5.9 on, though older C libraries lack its name

// Between fork and exec, a threaded program may make only async-signal-safe calls.
[[noreturn]] void become(char * const * arguments, int socket, pid_t parent) {
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() == parent && dup2(socket, kChildSocket) >= 0 && fcntl(kChildSocket, F_SETFD, 0) == 0) {
    if (syscall(kCloseRange, kChildSocket + 1, ~0U, 0) != 0) {
      for (int each = kChildSocket + 1; each < kMostFiles; ++each) close(each);
    }
    signal(SIGTTOU, SIG_IGN);  // its group is in the terminal's background, and must still be able to log
    execv(arguments[0], arguments);
  }
  _exit(127);
}

}  // namespace

Process::Process(const std::vector<std::string> & command) {
  std::vector<char *> arguments;
  for (const auto & word : command) arguments.push_back(const_cast<char *>(word.c_str()));
  arguments.push_back(nullptr);
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
    throw std::system_error(errno, std::generic_category(), "socketpair");
  }
  const pid_t parent = getpid();
  id_ = fork();
  const int error = errno;
  if (id_ == 0) become(arguments.data(), ends[1], parent);
  close(ends[1]);
  socket_ = ends[0];
  if (id_ < 0) {
    close(socket_);
    throw std::system_error(error, std::generic_category(), "fork");
  }
}

void Process::ask_to_end(int milliseconds) {
  shutdown(socket_, SHUT_WR);
  pollfd closing{socket_, POLLRDHUP, 0};
  poll(&closing, 1, milliseconds);
}

Process::~Process() {
  close(socket_);
  kill(-id_, SIGKILL);
  kill(id_, SIGKILL);  // it may not have made its group yet
  while (waitpid(id_, nullptr, 0) < 0 && errno == EINTR) {}
}

}  // namespace cfs_planner
