// Two oracles in C++, with cpp-httplib and nlohmann/json (on Debian, libcpp-httplib-dev and nlohmann-json3-dev).
//
//   g++ -std=c++17 oracle.cpp -o oracle $(pkg-config --cflags --libs cpp-httplib)
//   ./oracle [port]
//
// nlohmann/json prints every digit. If you print a reply yourself, use %.17g or std::setprecision(17).
#include <httplib.h>

#include <cmath>
#include <iostream>
#include <nlohmann/json.hpp>
#include <numeric>
#include <vector>

using nlohmann::json;

// Kind "separation": the ball around the origin, whose radius comes from the job's context.
json ball(std::vector<double> x, const json& context) {
  const double radius = context.is_null() ? 1.0 : context.value("radius", 1.0);
  const double norm = std::sqrt(std::inner_product(x.begin(), x.end(), x.begin(), 0.0));
  if (norm <= radius) return {{"feasible", true}};
  for (double& entry : x) entry /= norm;
  const json cut = {{"a", x}, {"b", radius}};
  return {{"feasible", false}, {"cuts", json::array({cut})}};
}

// Kind "subgradient": the 1-norm distance to (1, 1, ...).
json distance(std::vector<double> x, const json&) {
  double value = 0;
  std::vector<double> subgradient;
  for (const double entry : x) {
    value += std::abs(entry - 1);
    subgradient.push_back(entry < 1 ? -1 : 1);
  }
  return {{"value", value}, {"subgradient", subgradient}};
}

httplib::Server::Handler handler(json (*oracle)(std::vector<double>, const json&)) {
  return [oracle](const httplib::Request& request, httplib::Response& response) {
    json reply;
    try {
      const json call = json::parse(request.body);
      reply = oracle(call.at("x"), call.at("context"));
    } catch (const std::exception& error) {
      // A 4xx fails the job at once and shows this detail; a 5xx would be retried.
      response.status = 422;
      reply = {{"detail", error.what()}};
    }
    response.set_content(reply.dump(), "application/json");
  };
}

int main(int argc, char** argv) {
  httplib::Server server;
  server.set_tcp_nodelay(true);  // or each reply waits 40 ms for the acknowledgement of its headers
  server.Post("/ball", handler(ball));
  server.Post("/distance", handler(distance));
  const int port = argc > 1 ? std::stoi(argv[1]) : 9000;
  if (!server.bind_to_port("127.0.0.1", port)) {
    std::cerr << "Can't listen on port " << port << std::endl;
    return 1;
  }
  std::cout << "Listening on http://127.0.0.1:" << port << std::endl;
  server.listen_after_bind();
}
