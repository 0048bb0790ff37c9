// Drives the plugin's Link from standard input. The arguments are the planner's command line.
// A line is "tend", "step SECONDS NUMBER...", or "state KIND TEXT NUMBER...". Each is answered with one line.
#include <iostream>
#include <iterator>
#include <sstream>
#include <stdexcept>

#include "link.hpp"

int main(int count, char ** words) {
  using namespace cfs_planner;
  Link link({words + 1, words + count}, [](const std::string & why) { std::cerr << why << std::endl; });
  for (std::string line, verb, text; std::getline(std::cin, line); std::cout << std::endl) {
    std::istringstream in(line);
    const auto numbers = [&] { return std::vector<double>(std::istream_iterator<double>(in), {}); };
    double first;
    in >> verb >> first;
    if (verb == "tend") {
      link.tend();
    } else if (verb == "state") {
      in >> text;
      try {
        link.state({static_cast<Kind>(first), numbers(), text});
      } catch (const std::length_error & error) {
        std::cout << error.what();
      }
    } else if (const auto answer = link.step(numbers(), Link::Seconds{first})) {
      for (double number : answer->numbers) std::cout << number << ' ';
      std::cout << '|' << answer->text;
    } else {
      std::cout << '|' << (link.refused() ? "refused: " : "") << link.trouble();
    }
  }
}
