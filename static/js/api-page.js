// Lists the routes of the server's OpenAPI description, for people.

import { get } from "./api.js";
import { byId, fill, html } from "./dom.js";

function route(method, path, { summary, description = "", parameters }) {
  const query = parameters
    .filter((parameter) => parameter.in === "query")
    .map(({ name, required }) => (required ? `${name} (required)` : name));
  return html(
    "section",
    { class: "card" },
    html("h2", {}, html("code", {}, `${method.toUpperCase()} ${path}`)),
    html("p", {}, `${summary}. ${description}`),
    query.length > 0 && html("p", {}, "Parameters: ", html("code", {}, query.join(", "))),
  );
}

try {
  const { paths } = await get("../openapi.json");
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => route(method, path, operation)),
  );
  fill(byId("routes"), routes);
} catch (error) {
  fill(byId("routes"), html("p", { class: "error", role: "alert" }, error.message));
}
