"""Getting on Wi-Fi, through NetworkManager. The service and the page use only `wifi`."""
