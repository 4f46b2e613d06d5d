// The API's description, with forms to try it, drawn by Swagger UI.
SwaggerUIBundle({
  url: "openapi.json",
  domNode: document.querySelector("main"),
  deepLinking: true,
  validatorUrl: null,
});
